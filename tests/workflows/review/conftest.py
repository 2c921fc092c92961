import shutil

import pytest
from studies import save_arf, series

import skaep
from skaep.workflows.audiograms import Audiogram


@pytest.fixture(scope="session")
def _results(tmp_path_factory):
    """Two mice. The second has lost wave I, so it is the doubtful one."""
    folder = tmp_path_factory.mktemp("review")
    save_arf(folder / "a.arf", "<img src=x>", {8000: series(noise=1e-8)})
    lacking = series(seed=1, noise=1e-8, sizes=[0, 0.6, 0.8, 0.7, 0.4])
    save_arf(folder / "b.arf", "Mouse2", {8000: lacking})
    (folder / "t.csv").write_text("file,group\na,knockout\nb,wildtype")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Audiogram, "_pictures", lambda _: {})
        skaep.measure_audiogram(folder, table=folder / "t.csv").save(folder / "out")
    return folder


@pytest.fixture
def out(_results, tmp_path):
    """A folder of results of its own, beside the files that they came from."""
    return shutil.copytree(_results, tmp_path / "study") / "out"
