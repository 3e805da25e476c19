"""The GPU path is checked by lowering it, which needs no GPU and says nothing of its speed."""

import re

import jax
import pytest
from entry_points import ENTRY_POINTS, abstract_arguments, with_gradient


@pytest.mark.slow
@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_products_are_at_the_highest_precision_and_nothing_calls_the_host(name):
    export = jax.export.export(jax.jit(with_gradient(name)), platforms=["cuda"])
    text = export(*abstract_arguments(5)).mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
    calls = re.findall(r"custom_call @(\w+)", text)
    assert not [call for call in calls if re.search("callback|lapack|offsetjax", call)]
