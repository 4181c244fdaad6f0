format: jb-book
root: book/index
parts:
  - caption: The paper
    chapters:
      - file: book/classical
      - file: book/model
      - file: book/cycle
      - file: book/optimization
      - file: book/generating-functions
      - file: book/statistics
      - file: book/fluctuation-theorem
      - file: book/simulation
  - caption: Beyond the paper
    chapters:
      - file: book/protocols
      - file: book/many-cycles
      - file: book/rare-events
      - file: book/experiment
      - file: book/any-damping
      - file: book/measured-efficiency
      - file: book/real-engine
      - file: book/best-protocol
      - file: book/measuring
  - caption: The paper, checked
    chapters:
      - file: book/corrections
      - file: book/equations
      - file: book/checks
  - caption: Appendix
    chapters:
      - file: book/gallery
      - file: book/cite
      - file: book/methods
      - file: book/performance
      - file: book/api
      - file: book/changelog
      - file: book/contributing
      - file: book/notation
      - file: book/bibliography
