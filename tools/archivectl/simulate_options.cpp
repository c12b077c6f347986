#include <algorithm>
#include <charconv>

#include "archivectl/simulate.h"
#include "base/text.h"
#include "config/spelling.h"
#include "config/units.h"
#include "pool/init.h"
#include "simulator/channels.h"
#include "simulator/cold_data.h"
#include "simulator/timeline.h"

namespace archivefs {
namespace {

constexpr uint64_t kPaperReorderBytes = 500'000'000'000;
constexpr uint64_t kMaxQueueDepth = 1'000'000;
constexpr double kMaxPoissonRequests = 1e10;  // This many take hours to simulate.

template <typename Number>
Result<Number> NumberOption(const OptionValues& options, const char* name, Number fallback,
                            Number least, Number most) {
  if (!options.Has(name)) return fallback;
  const std::string text = options.One(name);
  const bool percent = most == 100 && text.ends_with('%');
  const char* end = text.data() + text.size() - (percent ? 1 : 0);
  Number number{};
  const std::from_chars_result parsed = std::from_chars(text.data(), end, number);
  if (parsed.ec != std::errc() || parsed.ptr != end || !(number >= least && number <= most)) {
    return Fail(Code::kInvalid, "{} takes a number from {} to {}, not {}", name, least, most,
                Quoted(text));
  }
  return number;
}

Result<Duration> TimeOption(const OptionValues& options, const char* name, Duration fallback) {
  if (!options.Has(name)) return fallback;
  Result<Duration> time = ParseDuration(options.One(name));
  if (!time) return Fail(name, time.error());
  if (*time > sim::kLongestRun) return Fail(Code::kInvalid, "{} can be ten years at most", name);
  return time;
}

Result<Duration> ReorderBound(const OptionValues& options, const Config& config) {
  const auto time_for = [&](uint64_t bytes) {
    return sim::FromSeconds(static_cast<double>(bytes) / sim::StripeSpeed(config));
  };
  if (!options.Has("--reorder")) {
    const bool chosen = config.power.max_reorder != PowerConfig().max_reorder;
    return chosen ? config.power.max_reorder : time_for(kPaperReorderBytes);
  }
  // The text is tried as a time first, because "2m" is also a valid size.
  const std::string text = options.One("--reorder");
  if (ParseDuration(text)) return TimeOption(options, "--reorder", {});
  if (const Result<uint64_t> bytes = ParseSize(text)) return time_for(*bytes);
  return Fail(Code::kInvalid, "--reorder takes a size such as 500GB or a time such as 2min, not {}",
              Quoted(text));
}

Result<sim::DiskFailure> FailureFrom(const OptionValues& options, const sim::Scenario& scenario) {
  const std::vector<DiskConfig>& disks = scenario.config.disks;
  const auto disk = std::ranges::find(disks, options.One("--fail"), &DiskConfig::name);
  if (disk == disks.end()) {
    return Fail(Code::kInvalid, "--fail: there is no disk {}; `archivectl plan` lists them",
                Quoted(options.One("--fail")));
  }
  const Duration time = TRY(TimeOption(options, "--fail-at", {}));
  if (time >= scenario.duration.value_or(Duration::max())) {
    return Fail(Code::kInvalid, "--fail-at must be before the end of --duration");
  }
  return sim::DiskFailure{static_cast<Slot>(disk - disks.begin()), time};
}

}  // namespace

Status CheckSimulateOptions(const OptionValues& options) {
  const std::vector<const char*> inputs = {"--rate", "--trace", "--history", "--fill"};
  if (std::ranges::count_if(inputs, [&](const char* name) { return options.Has(name); }) != 1) {
    return Fail(Code::kInvalid,
                "give one of --rate N --size SIZE, --trace FILE, --history or --fill --size SIZE");
  }
  for (const auto& [option, needed] : {std::pair{"--rate", "--size"},
                                       {"--fill", "--size"},
                                       {"--writes", "--rate"},
                                       {"--daily", "--rate"},
                                       {"--fail-at", "--fail"}}) {
    if (options.Has(option) && !options.Has(needed)) {
      return Fail(Code::kInvalid, "{} needs {}", option, needed);
    }
  }
  if (options.Has("--units") && options.Has("--policy")) {
    return Fail(Code::kInvalid, "--units compares under our policy; leave out --policy");
  }
  if (options.Has("--trace") && options.Has("--size")) {
    return Fail(Code::kInvalid, "a trace has sizes of its own; leave out --size");
  }
  for (const auto& [option, values] : options.given) {
    if (options.Has("--fill") && option != "--fill" && option != "--size" && option != "--seed") {
      return Fail(Code::kInvalid, "--fill takes only --size and --seed; leave out {}", option);
    }
  }
  return {};
}

Result<sim::Scenario> ScenarioFrom(const OptionValues& options, const Config& config) {
  sim::Scenario scenario{.config = config};
  if (options.Has("--duration") || options.Has("--rate")) {
    scenario.duration = TRY(TimeOption(options, "--duration", 24h));
    if (scenario.duration == Duration::zero()) {
      return Fail(Code::kInvalid, "--duration must be above 0");
    }
  }
  scenario.used = TRY(NumberOption(options, "--used", 100 * scenario.used, 1.0, 100.0)) / 100;
  scenario.seed = TRY(NumberOption<uint64_t>(options, "--seed", scenario.seed, 0, UINT64_MAX));
  scenario.queue_depth =
      TRY(NumberOption<uint64_t>(options, "--queue", scenario.queue_depth, 1, kMaxQueueDepth));
  scenario.config.power.idle = TRY(TimeOption(options, "--idle", config.power.idle));
  scenario.config.power.max_reorder = TRY(ReorderBound(options, config));
  if (options.Has("--fail")) scenario.failure = TRY(FailureFrom(options, scenario));
  scenario.capacities = TRY(MeasureDisks(config));
  scenario.layout = TRY(PlanLayout(config, scenario.capacities));
  return scenario;
}

Result<std::vector<sim::Policy>> PoliciesFrom(const OptionValues& options, const Config& config) {
  const std::span<const sim::Policy> all = sim::AllPolicies();
  const std::string name = options.Has("--policy") ? options.One("--policy") : "ours";
  if (name != "all") {
    const sim::Policy policy = TRY(sim::FindPolicy(name));
    return std::vector{policy};
  }
  std::vector policies(all.begin(), all.end());
  // In a pool without gears, "on-demand" is the same as "ours".
  std::erase_if(policies, [&](const sim::Policy& policy) {
    return policy.name == "on-demand" && !config.pool.tiered();
  });
  return policies;
}

Result<sim::SizeRange> SizesFrom(const OptionValues& options) {
  const std::string text = options.One("--size");
  const size_t dash = text.find('-', 1);
  const Result<uint64_t> least = ParseSize(text.substr(0, dash));
  const Result<uint64_t> most =
      dash == std::string::npos ? least : ParseSize(text.substr(dash + 1));
  if (!least || !most) return Fail("--size", (least ? most : least).error());
  if (*least == 0 || *least > *most || *most > sim::kMaxRequestSize) {
    return Fail(Code::kInvalid,
                "--size takes a size from 1 byte to {}, or a rising range such as 1MB-4GB, not {}",
                FormatBytes(sim::kMaxRequestSize), Quoted(text));
  }
  return sim::SizeRange{*least, *most};
}

Result<sim::PoissonLoad> PoissonFrom(const OptionValues& options, const sim::Scenario& scenario) {
  const double rate = TRY(NumberOption(options, "--rate", 1.0, 1e-9, 1e6));
  if (rate * sim::ToSeconds(scenario.duration.value_or(sim::kLongestRun)) > kMaxPoissonRequests) {
    return Fail(Code::kInvalid, "that is over {:.0f} requests; lower --rate or --duration",
                kMaxPoissonRequests);
  }
  const sim::SizeRange sizes = TRY(SizesFrom(options));
  const double write_percent = TRY(NumberOption(options, "--writes", 0.0, 0.0, 100.0));
  return sim::PoissonLoad{.rate = rate,
                          .sizes = sizes,
                          .write_share = write_percent / 100,
                          .stored_bytes = sim::StoredBytes(scenario.config, scenario.layout,
                                                           scenario.capacities, scenario.used),
                          .seed = scenario.seed,
                          .daily = options.Has("--daily")};
}

}  // namespace archivefs
