"""Photograph the top of the report on the simulated sample, for the README. It needs Chromium on the PATH."""

import shutil
import subprocess
import sys

from playwright.sync_api import sync_playwright

from experiments.common import output_path


def main() -> None:
    folder = output_path("sample")
    subprocess.run([sys.executable, "-m", "mstpp", "fit", "datasets/sample.csv", "--out", folder], check=True)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1100, "height": 1200})
        page.goto((folder / "report.html").resolve().as_uri())
        page.screenshot(path=output_path("report.png"))


if __name__ == "__main__":
    main()
