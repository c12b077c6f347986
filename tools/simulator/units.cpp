#include "simulator/units.h"

#include <algorithm>
#include <array>
#include <utility>

#include "config/enclosures.h"

namespace archivefs::sim {
namespace {

constexpr double kWorthSwitching = 0.99;
constexpr std::array kOverheadWatts = {0.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0};
constexpr int kBisections = 4;

bool Beats(double watts, double other_watts) { return watts < kWorthSwitching * other_watts; }

class UnitStudy {
 public:
  UnitStudy(const Scenario& scenario, const WorkloadSource& source,
            const ProgressCallback& on_progress)
      : scenario_(scenario),
        source_(source),
        on_progress_(on_progress),
        tree_(FindEnclosures(scenario.config)),
        is_rack_(tree_.enclosures.size()) {
    for (const Enclosure& enclosure : tree_.enclosures) {
      if (enclosure.parent) is_rack_[*enclosure.parent] = true;
    }
  }

  bool has_enclosures() const { return !is_rack_.empty(); }
  bool has_racks() const { return std::ranges::count(is_rack_, true) > 0; }

  Result<Outcome> Run(bool enclosures, bool racks, std::optional<double> overhead = {}) const {
    Scenario scenario = scenario_;
    std::vector<DomainConfig>& domains = scenario.config.domains;
    for (size_t index = is_rack_.size(); index-- > 0;) {
      const Enclosure& enclosure = tree_.enclosures[index];
      DomainConfig& domain = domains[enclosure.domain];
      if (!is_rack_[index]) domain.watts = overhead.value_or(domain.watts);
      if (is_rack_[index] ? racks : enclosures) continue;
      domain.power_on.clear();
      if (!enclosure.parent || !racks) continue;
      // The enclosure is switched only with its rack, so the rack takes over its watts and start
      // time.
      const size_t outer = tree_.enclosures[*enclosure.parent].domain;
      domains[outer].watts += std::exchange(domain.watts, 0);
      domains[outer].start_time =
          std::max(domains[outer].start_time,
                   scenario_.config.domains[outer].start_time + domain.start_time);
    }
    return Simulate(scenario, AllPolicies()[0], *TRY(source_()), on_progress_);
  }

  Result<UnitComparison::Overhead> At(double watts) const {
    const double by_disk = TRY(Run(false, false, watts)).mean_watts;
    const double by_enclosure = TRY(Run(true, false, watts)).mean_watts;
    return UnitComparison::Overhead{watts, by_disk, by_enclosure};
  }

 private:
  const Scenario& scenario_;
  const WorkloadSource& source_;
  const ProgressCallback& on_progress_;
  const EnclosureTree tree_;
  std::vector<bool> is_rack_;
};

Status FindBreakEven(const UnitStudy& study, UnitComparison& comparison) {
  std::optional<double> loses;  // The highest overhead at which switching does not pay.
  std::optional<double>& wins = comparison.break_even_watts;
  for (const double watts : kOverheadWatts) {
    const UnitComparison::Overhead overhead = TRY(study.At(watts));
    comparison.overheads.push_back(overhead);
    if (Beats(overhead.by_enclosure, overhead.by_disk)) {
      wins = wins.value_or(watts);
    } else {
      loses = watts;
      wins.reset();
    }
  }
  for (int step = 0; step < kBisections && loses && wins; ++step) {
    const UnitComparison::Overhead middle = TRY(study.At((*loses + *wins) / 2));
    (Beats(middle.by_enclosure, middle.by_disk) ? wins : loses) = middle.watts;
  }
  return {};
}

}  // namespace

Result<UnitComparison> CompareUnits(const Scenario& scenario, const WorkloadSource& source,
                                    const ProgressCallback& on_progress) {
  const UnitStudy study(scenario, source, on_progress);
  if (!study.has_enclosures()) {
    return Fail(
        Code::kInvalid,
        "the configuration has no enclosure; give a [[domain]] power_on, power_off and watts");
  }
  UnitComparison comparison;
  std::vector<UnitComparison::Run>& runs = comparison.runs;
  const auto add_run = [&](std::string_view unit, bool enclosures, bool racks) -> Status {
    Outcome outcome = TRY(study.Run(enclosures, racks));
    runs.push_back({unit, std::move(outcome)});
    return {};
  };
  TRY(add_run("disk", false, false));
  TRY(add_run("enclosure", true, false));
  if (study.has_racks()) {
    TRY(add_run("rack", false, true));
    TRY(add_run("both", true, true));
  }
  for (size_t i = 1; i < runs.size(); ++i) {
    if (Beats(runs[i].outcome.mean_watts, runs[comparison.best].outcome.mean_watts))
      comparison.best = i;
  }
  TRY(FindBreakEven(study, comparison));
  return comparison;
}

}  // namespace archivefs::sim
