"""The typed rows say the same as their tables."""

from types import NoneType
from typing import get_args, get_type_hints

import pytest

from app.community import tables as community
from app.community.rows import BillingRow, CommunityRow
from app.market import tables as market
from app.market.rows import CongestionRow, StageRow

PAIRS = {
    CongestionRow: market.congestions,
    StageRow: market.stages,
    CommunityRow: community.communities,
    BillingRow: community.billings,
}


@pytest.mark.parametrize("row_type", PAIRS, ids=lambda row_type: row_type.__name__)
def test_a_row_type_has_its_tables_columns_and_knows_which_can_be_empty(row_type):
    can_be_empty = {name: NoneType in get_args(hint) for name, hint in get_type_hints(row_type).items()}
    assert can_be_empty == {column.name: column.nullable for column in PAIRS[row_type].c}
