"""The program on files that it reads in passes, against the same files read whole."""
import gzip
import json
import os
import pty
import subprocess

import numpy as np
import pytest

PROGRAM = os.environ.get("KRYLSQ_PROGRAM")
pytestmark = pytest.mark.skipif(not PROGRAM, reason="KRYLSQ_PROGRAM is not set")
ROWS, SMALL = 24000, "--memory-limit 3e5"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path, random = tmp_path_factory.mktemp("passes"), np.random.default_rng(0)
    t = random.uniform(0, 2, ROWS)
    A = (t[:, None] ** np.arange(1, 5)).round(6)
    b, w = (np.cos(t) + 0.01 * random.standard_normal(ROWS)).round(6), random.integers(0, 4, ROWS)
    for name, array in {"A": A, "F": np.asfortranarray(A), "S": A.astype(">f4"), "b": b, "w": w, "Z": A * (1 + 1j),
                        "B": np.asfortranarray(b[:, None] ** np.arange(10)), "row": b[None, :],
                        "gaps": np.where(w[:, None] > 0, A, np.nan), "short": b[:-1]}.items():
        np.save(path / name, array)
    lines = [",".join(map(repr, row)) for row in np.c_[b, A].tolist()]
    table = "y,p,q,r,s\n" + "\n".join(lines) + "\n"
    texts = {
        "t.csv": table, "crlf.csv": "\ufeff" + table.replace("\n", "\r\n"), "cr.csv": table.replace("\n", "\r")[:-1],
        "comma.csv": table.replace(",", ";").replace(".", ","), "spaced.csv": table.replace("\n", "\n\n# note\n"),
        "notes.csv": "y,p,q,r,s,note\n" + "".join(f'{line},"two\nlines"\n' for line in lines),
        "indexed.csv": ",y,p,q,r,s\n" + "".join(f"{k},{line}\n" for k, line in enumerate(lines)),
        "b.txt": "\n".join(map(repr, b.tolist())), "ragged.csv": table + "1,2\n", "word.csv": table + "1,2,x,4,5\n",
        "marks.csv": table.replace(",", ";") + "1,5;2;3;4;5\n", "late.csv": table + "1,2,3j,4,5\n",
        "total.csv": ",y,p,q,r,s\n" + "".join(f"{k},{line}\n" for k, line in enumerate(lines)) + "Total,1,2,3,4,5\n",
        "hole.csv": "\n".join(lines[:20000] + [",,,,"] + lines[20000:]),
        "hole.txt": "\n".join(map(repr, b[:9000].tolist())) + '\n""\n' + "\n".join(map(repr, b[9000:].tolist()))}
    for name, text in texts.items():
        (path / name).write_bytes(text.encode())
    (path / "wide.csv").write_bytes(table.encode("utf-16"))
    for name in "t.csv", "A.npy":
        whole = (path / name).read_bytes()
        (path / f"{name}.gz").write_bytes(gzip.compress(whole[:300000], 1) + gzip.compress(whole[300000:], 1))
    (path / "cut.csv.gz").write_bytes((path / "t.csv.gz").read_bytes()[:-20])
    (path / "cut.npy").write_bytes((path / "A.npy").read_bytes()[:-8])
    return path


def run(folder, command, **more):
    return subprocess.run(command.replace("solve", f"'{PROGRAM}' solve"), shell=True, cwd=folder, text=True,
                          **(more or {"capture_output": True}))


def solved(folder, command):
    done = run(folder, f"{command} --json -o x.npy")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), np.load(folder / "x.npy")


@pytest.mark.parametrize("command, passes", [
    ("solve A.npy b.npy", 2), ("solve F.npy b.txt --intercept", 2), ("solve S.npy row.npy", 2), ("solve A.npy.gz", 2),
    ("solve Z.npy b.npy --damp 0.5", 2), ("solve gaps.npy b.npy --weights w.npy", 2), ("solve A.npy B.npy", 1),
    ("solve A.npy b.npy --lower 0 --upper 0.4", 2), ("solve A.npy b.npy --rule gcv", 2),
    ("cat A.npy | solve - b.npy", 1), ("solve - --response y < t.csv.gz", 1), ("cat b.txt | solve A.npy -", 1),
    ("solve t.csv --response y --intercept", 2), ("solve t.csv.gz b.txt --columns p,q --header", 2),
    ("solve notes.csv --response y --columns p,q,r", 2), ("solve wide.csv --response y", 0),
    ("cat F.npy | solve - b.npy", 0),
    *((f"solve {name}.csv --response y", 2) for name in ("crlf", "cr", "comma", "spaced", "indexed"))])
def test_passes_give_the_answer_of_the_whole(folder, command, passes):
    whole, expected = solved(folder, command)
    report, x = solved(folder, f"{command} {SMALL}" if passes else f"{command} --memory-limit 2e6")
    assert "passes" not in whole and min(report.get("passes", 0), 2) == passes
    assert np.linalg.norm(x - expected) <= 1e-7 * np.linalg.norm(expected)
    assert report["residual_norm"] == pytest.approx(whole["residual_norm"], 1e-9, 1e-9)
    assert report.get("std_errors") == pytest.approx(whole.get("std_errors"), 1e-8)
    assert all(report.get(key) == whole.get(key) for key in ("rank", "degrees_of_freedom", "names"))


@pytest.mark.parametrize("command, message", [
    ("solve ragged.csv --response y", "line 24002: "), ("solve word.csv --response y", "line 24002: 'x'"),
    ("solve marks.csv --response y", "comma here and a point on line 2"), ("solve total.csv --response y", "a total"),
    ("solve late.csv --response y", "complex numbers begin"), ("solve cut.csv.gz --response y", "cut short"),
    ("solve cut.npy b.npy", "the file holds"), ("cat cut.npy | solve - b.npy", "the file holds fewer"),
    ("cat A.npy b.npy | solve - b.npy", "the file holds more"), ("solve A.npy short.npy", "ends after 23999 rows"),
    ("solve t.csv A.npy --header 2", "more than the 23999 rows"), ("solve gaps.npy b.npy", "is NaN or Inf"),
    ("solve A.npy b.npy --weights b.npy", "the weight of row"), ("solve hole.csv hole.txt", "line 20001: the values"),
    ("solve A.npy b.npy --method cg", "needs a square matrix")])
def test_faults_far_into_a_file_are_named(folder, command, message):
    done = run(folder, f"{command} {SMALL} -o never.npy")
    assert done.returncode == 2 and message in done.stderr and not (folder / "never.npy").exists()


def test_progress_shows_on_a_terminal_alone(folder):
    reading, writing = pty.openpty()
    run(folder, f"solve A.npy b.npy {SMALL}", stdout=subprocess.DEVNULL, stderr=writing)
    os.close(writing)
    assert b"pass 1: " in os.read(reading, 4096)
    os.close(reading)
    assert run(folder, f"solve A.npy b.npy {SMALL}").stderr == ""
