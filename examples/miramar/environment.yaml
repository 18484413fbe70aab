# The paper's case 1: the ratings favour renewables and low emissions.
extends: base.yaml
name: Miramar, environment first

search:
  objectives: [universal_access, competitiveness, supply_security, sustainability]
  max_evaluations: 600

choice:
  # The outcome of the paper's fuzzy AHP. The judgments behind it are not published.
  priorities: {universal_access: 50, supply_security: 30, competitiveness: 10, sustainability: 10}
  ratings: # Table 8, KPIs 1 to 12
    - rater: the paper's panel
      universal_access:
        renewable_capacity_share: high
        lpsp: high
        renewable_hours_share: very_high
        saidi_hours: very_low
        saifi: very_low
        energy_not_supplied_kwh: very_low
        dumped_kwh: very_low
        annual_cost: very_low
        lcoe: very_low
        lifecycle_co2_kg: high
        sox_kg: low
        nox_kg: medium
      competitiveness:
        renewable_capacity_share: medium
        lpsp: high
        renewable_hours_share: very_high
        saidi_hours: very_low
        saifi: very_low
        energy_not_supplied_kwh: very_low
        dumped_kwh: very_low
        annual_cost: very_low
        lcoe: very_low
        lifecycle_co2_kg: high
        sox_kg: low
        nox_kg: very_low
      supply_security:
        renewable_capacity_share: very_high
        lpsp: low
        renewable_hours_share: high
        saidi_hours: very_low
        saifi: very_low
        energy_not_supplied_kwh: very_low
        dumped_kwh: very_low
        annual_cost: low
        lcoe: low
        lifecycle_co2_kg: medium
        sox_kg: medium
        nox_kg: medium
      sustainability:
        renewable_capacity_share: very_low
        lpsp: very_high
        renewable_hours_share: high
        saidi_hours: very_low
        saifi: very_low
        energy_not_supplied_kwh: very_low
        dumped_kwh: very_low
        annual_cost: very_low
        lcoe: very_low
        lifecycle_co2_kg: very_high
        sox_kg: very_high
        nox_kg: very_high
