"""Have a release write its files in ``tests/data/released_checkpoints``.

From the root of the checkout, on a system with ``fork``, and in this order::

    for commit in af3b207 62e6122; do
        mkdir /tmp/$commit && git archive $commit | tar -x -C /tmp/$commit
        python -m tests.run.storage.write_released $commit /tmp/$commit
    done

The package comes from that folder, and the calls from this checkout. The files stand for those that
users hold, so a test that fails on them is no reason to write them again.
"""

import contextlib
import gzip
import json
import math
import multiprocessing
import os
import shutil
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

FORMATS = {"af3b207": 1, "62e6122": 2}


@contextlib.contextmanager
def bench_at(path, jobs=None):
    from ...cloud import Cloud
    from .released_calls import Bench

    with tempfile.TemporaryDirectory() as spare, Cloud(jobs or spare).installed() as cloud:
        cloud.jobs_a_minute = math.inf
        yield Bench(path, cloud)


def finish(path, form, name):
    from .released_calls import FINISHED

    with bench_at(path) as bench:
        return FINISHED[form][name](bench)


def note_and_die(folder, call, shots, job_ids):
    """Add to what the folder says was paid for, and end with no chance to tidy up."""
    path = folder / "paid.json"
    paid = json.loads(path.read_text()) if path.exists() else {"shots": 0, "job_ids": []}
    paid = {"call": call, "shots": paid["shots"] + shots, "job_ids": paid["job_ids"] + job_ids}
    path.write_text(json.dumps(paid) + "\n")
    os._exit(0)


def die_waiting(folder, call, number):
    """The job of this number is lost with the process. The pause lets the others be stored."""
    from .released_calls import UNFINISHED

    def fault(job):
        if job.number == number:
            time.sleep(3)
            done = [other.id for other in job.owner.jobs if other.state == "DONE"]
            assert done
            note_and_die(folder, call, job.owner.shots("DONE"), done)

    with bench_at(folder / "run.sqlite") as bench:
        bench.recorder.fault = fault
        UNFINISHED[call][0](bench)
    raise AssertionError(f"{folder.name} has no job {number}")


def die_on_the_service(folder, call="estimator on the service", read=1, knows_the_id=True):
    """Leave a job on the service, once ``read`` are read. Without its id, its tag leads to it."""
    from ...cloud import POLL, SUBMIT
    from .released_calls import UNFINISHED

    with bench_at(folder / "run.sqlite", folder / "cloud") as bench:
        cloud = bench.cloud

        def die(reply):
            if sum(job["reads"] for job in cloud.jobs) >= read and not cloud.jobs[-1]["reads"]:
                note_and_die(folder, call, cloud.shots(), [job["id"] for job in cloud.jobs])

        cloud.on(POLL if knows_the_id else SUBMIT, die, times=math.inf, served=True)
        UNFINISHED[call][0](bench)
    raise AssertionError(f"{folder.name} was not interrupted")


_IN_BOTH = {
    "estimator": partial(die_waiting, call="estimator", number=2),
    "average": partial(die_waiting, call="average", number=2),
    "job_by_tag": partial(die_on_the_service, knows_the_id=False),
}
INTERRUPTIONS = {
    1: _IN_BOTH
    | {
        "job_by_id": die_on_the_service,
        # Here a distribution takes one job, so only on the service does an interruption leave any.
        "distribution": partial(die_on_the_service, call="distribution on the service", read=0),
    },
    2: _IN_BOTH
    | {
        "distribution": partial(die_waiting, call="distribution", number=1),
        "begun_in_format_1": partial(die_waiting, call="estimator", number=1),
    },
}
"""By format, what writes each folder."""


def main(commit, release):
    sys.path.insert(0, str(release := Path(release).resolve()))
    import qiskit_cluster

    assert Path(qiskit_cluster.__file__).is_relative_to(release), qiskit_cluster.__file__
    from .released_calls import FINISHED, FOLDER

    warnings.simplefilter("ignore")
    form, fork = FORMATS[commit], multiprocessing.get_context("fork")
    shutil.rmtree(root := FOLDER / f"format_{form}", ignore_errors=True)
    root.mkdir(parents=True)

    lines, path = [], root / "finished.sqlite"
    for name in FINISHED[form]:
        with ProcessPoolExecutor(1, fork) as process:
            results = process.submit(finish, path, form, name).result()
        lines.append(f"{json.dumps(name)}: {json.dumps(results)}")
    (root / "finished.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (root / "finished.sqlite.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
    path.unlink()

    if form == 2:
        shutil.copytree(FOLDER / "format_1" / "estimator", root / "begun_in_format_1")
    for name, run in INTERRUPTIONS[form].items():
        (root / name).mkdir(exist_ok=True)
        (process := fork.Process(target=run, args=[root / name])).start()
        process.join()
        assert process.exitcode == 0, name
    for leftover in [*root.rglob("*.lock"), *root.rglob("draft*")]:
        leftover.unlink()


if __name__ == "__main__":
    main(*sys.argv[1:])
