format: jb-book
root: index
parts:
  - caption: Basics
    numbered: true
    chapters:
      - file: basics/first_model
      - file: basics/ideas
      - file: basics/critical_point
      - file: basics/experiments
  - caption: An imperfect vaccine
    numbered: true
    chapters:
      - file: vaccine/mve_mean_field
      - file: vaccine/hysteresis
      - file: vaccine/directed_percolation
      - file: vaccine/tricritical
      - file: vaccine/neighbours
      - file: vaccine/mobility
      - file: vaccine/tricritical_mobility
  - caption: Dilution by vaccination
    numbered: true
    chapters:
      - file: dilution/dilution_theory
      - file: dilution/dilution_lattice
      - file: dilution/frozen_vaccination
  - caption: Outbreaks among walkers
    numbered: true
    chapters:
      - file: walkers/outbreak_percolation
      - file: walkers/outbreak_growth
      - file: walkers/reinfection
  - caption: Networks
    numbered: true
    chapters:
      - file: networks/hubs
  - caption: Fluctuations
    numbered: true
    chapters:
      - file: fluctuations/finite_populations
      - file: fluctuations/noise_induced
      - file: fluctuations/ising
  - caption: Closing
    numbered: true
    chapters:
      - file: closing/your_model
      - file: closing/conclusion
  - caption: Reference
    chapters:
      - file: appendix/notation
      - file: appendix/glossary
      - file: appendix/bibliography
  - caption: Results
    chapters:
      - file: appendix/scorecard
      - file: appendix/errata
      - file: appendix/not_blind
      - file: appendix/counterparts
      - file: appendix/full_profile
  - caption: Manual
    chapters:
      - file: appendix/api_models
      - file: appendix/api_experiments
      - file: appendix/api_theory
      - file: appendix/api_networks
      - file: appendix/api_analysis
      - file: appendix/fitting
      - file: appendix/api_plot
      - file: appendix/api_outbreaks
      - file: appendix/api_fluctuations
      - file: appendix/api_noise
      - file: appendix/reference
        sections:
          - file: appendix/reference_models
          - file: appendix/reference_simulation
          - file: appendix/reference_theory
          - file: appendix/reference_analysis
          - file: appendix/reference_plot
          - file: appendix/reference_book
      - file: appendix/performance
      - file: appendix/limits
      - file: appendix/building
      - file: appendix/contributing
