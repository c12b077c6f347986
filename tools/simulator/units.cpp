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
  UnitStudy(const Scenario& scenario, const WorkloadSource& source, const Watcher& watcher)
      : scenario_(scenario),
        source_(source),
        watcher_(watcher),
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
      // It goes off and comes on with its rack.
      const size_t outer = tree_.enclosures[*enclosure.parent].domain;
      domains[outer].watts += std::exchange(domain.watts, 0);
      domains[outer].start_time =
          std::max(domains[outer].start_time,
                   scenario_.config.domains[outer].start_time + domain.start_time);
    }
    return Simulate(scenario, AllPolicies()[0], *TRY(source_()), watcher_);
  }

  Result<UnitComparison::Overhead> At(double watts) const {
    const double by_disk = TRY(Run(false, false, watts)).mean_watts;
    return UnitComparison::Overhead{watts, by_disk, TRY(Run(true, false, watts)).mean_watts};
  }

 private:
  const Scenario& scenario_;
  const WorkloadSource& source_;
  const Watcher& watcher_;
  const EnclosureTree tree_;
  std::vector<bool> is_rack_;
};

Status FindBreakEven(const UnitStudy& study, UnitComparison& comparison) {
  std::optional<double> loses;  // The highest overhead at which enclosures do.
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
                                    const Watcher& watcher) {
  const UnitStudy study(scenario, source, watcher);
  if (!study.has_enclosures()) {
    return Fail(
        Code::kInvalid,
        "the configuration has no enclosure; give a [[domain]] power_on, power_off and watts");
  }
  UnitComparison comparison;
  std::vector<UnitComparison::Run>& runs = comparison.runs;
  runs.push_back({"disk", TRY(study.Run(false, false))});
  runs.push_back({"enclosure", TRY(study.Run(true, false))});
  if (study.has_racks()) {
    runs.push_back({"rack", TRY(study.Run(false, true))});
    runs.push_back({"both", TRY(study.Run(true, true))});
  }
  for (size_t i = 1; i < runs.size(); ++i) {
    if (Beats(runs[i].outcome.mean_watts, runs[comparison.best].outcome.mean_watts))
      comparison.best = i;
  }
  TRY(FindBreakEven(study, comparison));
  return comparison;
}

}  // namespace archivefs::sim
