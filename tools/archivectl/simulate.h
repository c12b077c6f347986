// The parts of `archivectl simulate`.
#pragma once

#include <vector>

#include "archivectl/command.h"
#include "simulator/fill.h"
#include "simulator/policy.h"
#include "simulator/simulation.h"
#include "simulator/units.h"

namespace archivefs {

// These interpret the command line, and are defined in simulate_options.cpp.
Status CheckSimulateOptions(const OptionValues& options);
Result<sim::Scenario> ScenarioFrom(const OptionValues& options, const Config& config);
Result<std::vector<sim::Policy>> PoliciesFrom(const OptionValues& options, const Config& config);
Result<sim::SizeRange> SizesFrom(const OptionValues& options);
Result<sim::PoissonLoad> PoissonFrom(const OptionValues& options, const sim::Scenario& scenario);

// These format the results, and are defined in simulate_report.cpp.
Json OutcomeToJson(const sim::Scenario& scenario, const sim::Policy& policy,
                   const sim::Outcome& outcome);
Json UnitsToJson(const sim::Scenario& scenario, const sim::UnitComparison& comparison);
Json FillingToJson(const sim::Filling& filling);
void PrintSimulation(const Json& result);

}  // namespace archivefs
