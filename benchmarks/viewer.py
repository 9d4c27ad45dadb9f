"""The viewer and the loss report, on a day made of the `mitdb` records end to end."""

import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from playwright.sync_api import Browser, sync_playwright

import ecgcodec
from benchmarks import harness
from benchmarks.core import PROGRAM

PAGE = "docs/results/viewer.md"
_JUMP = """async () => {
    const began = performance.now();
    document.getElementById("go").requestSubmit();
    const strip = document.getElementById("strip");
    while (strip.ariaBusy === "true") await new Promise((resume) => setTimeout(resume));
    return (performance.now() - began) / 1000;
}"""


def viewed(browser: Browser, *words: object) -> list[str]:
    """Return the seconds to the first strip, of a jump meanwhile, and to the whole overview."""
    command = list(map(str, [PROGRAM, "view", "--no-browser", *words]))
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout is not None
        page, address = browser.new_page(), server.stdout.readline().strip()
        began, jumps = time.perf_counter(), []
        page.goto(address)
        page.wait_for_selector("#strip[aria-busy=false]")
        first = time.perf_counter() - began
        for minutes in range(70, 1400, 130):
            page.fill("#time", f"{minutes}m")
            jumps.append(page.evaluate(_JUMP))
        page.wait_for_selector("#progress", state="hidden", timeout=0)
        whole = time.perf_counter() - began
        page.close()
        server.terminate()
    return [f"{first:.2f}", f"{statistics.median(jumps):.2f}", f"{max(jumps):.2f}", f"{whole:.0f}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        exact, lossy, report = (Path(folder, name) for name in ("a.ecgz", "b.ecgz", "r.html"))
        day = np.concatenate([harness.load(header)[0] for header in harness.headers("mitdb")])
        for part in (day[:650_000], day):  # The first round compiles the kernels.
            scale: dict[str, Any] = {"leads": ["II", "V1"], "unit": "mV", "gain": 200}
            ecgcodec.write(exact, part, fs=360, overwrite=True, **scale)
            encode = harness.run_measured(
                PROGRAM, "encode", exact, "-fo", lossy, "--max-error=40uV"
            )
            compare = harness.run_measured(
                PROGRAM, "compare", exact, lossy, "-f", "--report", report
            )
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        rows = [
            ["Lossless", *viewed(browser, exact)],
            ["With the lossy overlay", *viewed(browser, exact, "--overlay", lossy)],
        ]
    headings = "Seconds", "First strip", "Median jump", "Longest jump", "Whole overview"
    text = (
        f"{harness.table(headings, rows)}\n\n`compare --report` takes {compare[0] / encode[0]:.2f} "
        f"times as long as that lossy encode ({compare[0]:.0f} s, {compare[1]:.0f} MB).\n\n"
        f"Machine: {harness.machine()}."
    )
    harness.publish(PAGE, "viewer", text)


if __name__ == "__main__":
    main()
