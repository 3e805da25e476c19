"""The counts, on a program small enough to count by hand."""

from benchmarks.gpu import kernel, launches, programs

PROGRAM = """
%half (a: f32[8,4]) -> f32[4,4] {
  %a = f32[8,4]{1,0} parameter(0)
  %n = f32[8,4]{1,0} negate(%a)
  ROOT %s = f32[4,4]{1,0} slice(%n), slice={[0:4], [0:4]}
}

%body (b: f32[8,4]) -> f32[8,4] {
  %b = f32[8,4]{1,0} parameter(0)
  %f = f32[4,4]{1,0} fusion(%b), kind=kLoop, calls=%half
  ROOT %c = f32[8,4]{0,1} copy(%b)
}

%test (t: pred[2]) -> pred[2] {
  %t = pred[2]{0} parameter(0)
  ROOT %u = pred[2]{0} copy(%t)
}

ENTRY %main (x: c64[2,300,300]) -> f32[8,4] {
  %x = c64[2,300,300]{2,1,0} parameter(0)
  %lu = (c64[2,300,300]{1,2,0}, s8[99]{0}) custom-call(%x), custom_call_target="cusolver_getrf_ffi"
  %w = f32[8,4]{1,0} while(%x), condition=%test, body=%body
  %k = f32[8,4]{1,0} while(%w), condition=%test, body=%body, x={"known_trip_count":{"n":"5"}}
  ROOT %i = f32[8,4]{1,0} conditional(%k), branch_computations={%test, %body}
}
"""


def test_launches_waits_and_bytes():
    bodies, tests = 3 + 5 + 1, 4
    moved = 2 * 8 * 2 * 300**2 + bodies * (64 + 64 + 2 * 128) + tests * 4
    assert programs.count(PROGRAM) == (1 + 2 * bodies + tests, tests + 1, moved, 1)
    assert programs.count(PROGRAM.replace("[2,300", "[3,300")).unbatched == 0


def test_each_limit_can_be_broken():
    row = {"shape": launches.USUAL, "launches": 150, "bytes": 100, "unbatched": 0, "kernel": "jax"}
    plain = row | {"name": launches.PLAIN, "most_launches": None}
    ours = row | {"name": launches.GAUSSIAN, "most_launches": 150}
    assert launches.over_limits([plain, ours]) == []
    for change in ({"launches": 151}, {"bytes": 151}, {"unbatched": 1}):
        assert len(launches.over_limits([plain, ours | change])) == 1
    for never_waits in ({"name": launches.BAND}, {"name": launches.DEFAULT, "kernel": "cuda"}):
        faults = [launches.over_limits([ours | never_waits | {"waits": x}]) for x in (0, 1)]
        assert list(map(len, faults)) == [0, 1]


def test_the_kernel_is_held_to_the_most_that_any_function_takes():
    log = """ptxas . 40 bytes stack frame, 8 bytes spill stores, 4 bytes spill loads
    ptxas info : Used 129 registers, used 0 barriers, 9000 bytes cumulative stack size
    ptxas . 0 bytes stack frame, 16 bytes spill stores, 0 bytes spill loads"""
    found = kernel.resources(log)
    assert found == {"registers": 129, "stack": 9000, "spilt": 16}
    assert len(kernel.over_limits([found | {"job": "", "dtype": "", "gpu": ""}])) == 2
