from support.processes import error_line, free_port, tickwise
from support.series import predictable, write_csv


def test_feeding_again_learns_only_what_is_new(tmp_path, service):
    values = predictable(3000)
    path = write_csv(tmp_path / "a.csv", values[:2500])
    assert tickwise("feed", path, "--symbol", "again", "--url", service.url).returncode == 0
    result = tickwise("feed", write_csv(path, values), "--symbol", "again", "--url", service.url)
    assert result.returncode == 0
    assert "again: 500 learned, 2,500 already known, 0 refused; now at step 3,000" in result.stdout


def test_refused_rows_are_reported(tmp_path, service):
    path = write_csv(tmp_path / "a.csv", [5, 0, 6])
    result = tickwise("feed", path, "--symbol", "zero", "--url", service.url)
    assert "2 learned, 0 already known, 1 refused (1 not_positive)" in result.stdout


def test_no_service_is_one_line(tmp_path):
    path, url = write_csv(tmp_path / "a.csv", [1, 2]), f"http://127.0.0.1:{free_port()}"
    assert f"no answer from {url}" in error_line(tickwise("feed", path, "--symbol=A", "--url", url))
