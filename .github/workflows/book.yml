# Tests the book and publishes it, with its PDF, to GitHub Pages.
# In the repository's settings, set the source of Pages to "GitHub Actions".
name: Book
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  test:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.15"
      - run: bash .ci/run
      - run: python3 run.py pdf
      - run: python3 run.py book
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html
  publish:
    if: github.event_name == 'push'
    needs: test
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - id: deploy
        uses: actions/deploy-pages@v5
