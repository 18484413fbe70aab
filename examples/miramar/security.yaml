# The paper's case 2: the ratings favour a secure supply at low cost. They replace those of case 1.
extends: environment.yaml
name: Miramar, security first

choice:
  ratings: # Table 8, KPIs 1 to 12
    - rater: the paper's panel
      universal_access:
        renewable_capacity_share: high
        lpsp: high
        renewable_hours_share: high
        saidi_hours: high
        saifi: high
        energy_not_supplied_kwh: high
        dumped_kwh: medium
        annual_cost: medium
        lcoe: medium
        lifecycle_co2_kg: medium
        sox_kg: medium
        nox_kg: medium
      competitiveness:
        renewable_capacity_share: high
        lpsp: high
        renewable_hours_share: high
        saidi_hours: very_high
        saifi: very_high
        energy_not_supplied_kwh: very_high
        dumped_kwh: high
        annual_cost: high
        lcoe: medium
        lifecycle_co2_kg: medium
        sox_kg: medium
        nox_kg: medium
      supply_security:
        renewable_capacity_share: low
        lpsp: low
        renewable_hours_share: low
        saidi_hours: high
        saifi: high
        energy_not_supplied_kwh: high
        dumped_kwh: very_high
        annual_cost: very_high
        lcoe: very_high
        lifecycle_co2_kg: very_low
        sox_kg: very_low
        nox_kg: very_low
      sustainability:
        renewable_capacity_share: very_low
        lpsp: very_low
        renewable_hours_share: high
        saidi_hours: medium
        saifi: low
        energy_not_supplied_kwh: low
        dumped_kwh: medium
        annual_cost: medium
        lcoe: medium
        lifecycle_co2_kg: very_high
        sox_kg: very_high
        nox_kg: very_high
