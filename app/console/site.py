"""The console, put together."""

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles

from app.console.pages import account, bidder, calculators, lights, operator, statement
from app.console.pages.community import overview

PAGES = (account, bidder, calculators, lights, operator, statement, overview)


def install(app: FastAPI) -> None:
    for module in PAGES:
        app.include_router(module.router)
    app.mount("/console/static", StaticFiles(packages=[("app.console", "static")]))
