import pytest

from offsetjax.datasets._output import check_apart, check_room, staged


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_the_input_is_recognised_under_another_name(tmp_path, link):
    source, output = tmp_path / "h.npy", tmp_path / "out.npz"
    source.touch()
    getattr(output, link)(source)
    with pytest.raises(ValueError, match="is the input"):
        check_apart(output, [source])


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failed_run_leaves_the_earlier_output_and_nothing_else(tmp_path, failure):
    output = tmp_path / "out.npz"
    output.write_text("earlier")
    with pytest.raises(failure), staged(output, overwrite=True) as partial:
        partial.write_text("half")
        raise failure
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_both_results_survive_when_another_run_finishes_first(tmp_path):
    output = tmp_path / "out.npz"
    with pytest.raises(ValueError, match="appeared"), staged(output, overwrite=False) as partial:
        partial.write_text("ours")
        output.write_text("theirs")
    assert (output.read_text(), partial.read_text()) == ("theirs", "ours")


def test_a_result_that_cannot_fit_is_refused_at_once(tmp_path):
    with pytest.raises(OSError, match="needs 1e\\+09 GB"):
        check_room(tmp_path / "out.npz", 10**18)
