"""The experiments resume, and write their tables into the manual."""

from experiments import common
from experiments.figures import final_gap, trace_text
from experiments.hlo import Module

PROGRAM = """
%fused (a: s32[8,100], i: s32[]) -> s32[1,100] {
  %a = s32[8,100]{1,0} parameter(0)
  %i = s32[] parameter(1)
  ROOT %row = s32[1,100]{1,0} dynamic-slice(%a, %i, %i), dynamic_slice_sizes={1,100}
}

%body (a: s32[8,100], i: s32[]) -> s32[8,100] {
  %a = s32[8,100]{1,0} parameter(0)
  %i = s32[] parameter(1)
  %f = s32[1,100]{1,0} fusion(%a, %i), kind=kLoop, calls=%fused
  ROOT %c = s32[8,100]{1,0} copy(%a)
}
"""


def test_a_ledger_measures_each_key_once(tmp_path):
    first = common.Ledger(tmp_path, "runs").measure(lambda: [{"cost": 5}], name="a")
    resumed = common.Ledger(tmp_path, "runs")
    assert resumed.measure(lambda: [{"cost": 6}], name="a") == first == [{"name": "a", "cost": "5"}]
    assert resumed.measure(lambda: [{"cost": 7}], name="b") == [{"name": "b", "cost": "7"}]


def test_a_table_replaces_the_one_between_its_marks(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- one -->\nold\n<!-- end -->\n<!-- two -->\nkept\n<!-- end -->\n")
    common.show(tmp_path, "one", ["x"], [[1]])
    assert page.read_text() == "<!-- one -->\n| x |\n| --- |\n| 1 |\n<!-- end -->\n<!-- two -->\nkept\n<!-- end -->\n"


def test_a_shortened_trace_keeps_its_last_cost():
    trace = [(second, 250.0 - second) for second in range(101)]
    assert final_gap({"trace": trace_text(trace), "best_known": "100"}) == 50


def test_kernels_and_bytes_are_counted_with_slices_at_their_own_size():
    module = Module(PROGRAM)
    assert len(module.kernels("body")) == 2
    assert module.bytes_moved("body") == (400 + 4 + 400) + (3200 + 3200)
