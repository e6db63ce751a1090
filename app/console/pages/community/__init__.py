"""The community manager's pages."""

from fastapi import APIRouter

from app.console.pages.community import comparisons, imports, jobs, overview, statements

router = APIRouter()
for _module in (imports, jobs, overview, comparisons, statements):
    router.include_router(_module.router)
