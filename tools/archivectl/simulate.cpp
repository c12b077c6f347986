#include "archivectl/simulate.h"

#include <algorithm>
#include <boost/filesystem/operations.hpp>
#include <functional>
#include <memory>

#include "archivectl/new_pool.h"
#include "archivectl/shell/output_file.h"
#include "base/text.h"
#include "monitor/comparison_page.h"
#include "simulator/timeline.h"
#include "simulator/trace.h"

namespace archivefs {
namespace {

constexpr sim::SizeRange kHistoryReadSize{kMiB, kMiB};

using sim::WorkloadSource;

// Returns one read, each of a different file, for every recorded wake-up that a read caused.
Result<std::vector<sim::Request>> RecordedReads(const Invocation& invocation,
                                                const sim::Scenario& scenario) {
  const sim::SizeRange sizes =
      invocation.options.Has("--size") ? TRY(SizesFrom(invocation.options)) : kHistoryReadSize;
  const std::vector<DiskConfig>& disks = scenario.config.disks;
  const auto shown_name = [](const DiskConfig& disk) { return Printable(disk.name); };
  const Json history = TRY(invocation.Call({"wakes"}));
  sim::Random random(scenario.seed);
  std::vector<sim::Request> reads;
  for (const Json& wake : history.at("wakes")) {
    if (wake.at("reason") != "read" || wake.at("disks").empty()) continue;
    const auto disk = std::ranges::find(disks, wake.at("disks")[0].get<std::string>(), shown_name);
    sim::Request& read = reads.emplace_back(
        sim::Request{.time = std::chrono::seconds(wake.at("time").get<uint32_t>()),
                     .file = reads.size(),
                     .range = {0, sizes.Draw(random)}});
    if (disk != disks.end()) read.place = static_cast<Slot>(disk - disks.begin());
  }
  if (reads.empty()) {
    return Fail(Code::kUnavailable, "no read has woken a disk yet; use --rate or --trace instead");
  }
  const Duration first = std::ranges::min(reads, {}, &sim::Request::time).time;
  for (sim::Request& read : reads) read.time -= first;
  return reads;
}

Result<WorkloadSource> SourceFrom(const Invocation& invocation, const sim::Scenario& scenario) {
  const OptionValues& options = invocation.options;
  if (options.Has("--history")) {
    const std::vector<sim::Request> reads = TRY(RecordedReads(invocation, scenario));
    return WorkloadSource([reads] { return sim::MakeReplay(reads); });
  }
  if (options.Has("--trace")) {
    const Path path = options.One("--trace");
    boost::system::error_code ignored;
    const bool repeats = options.One("--policy") == "all" || options.Has("--units");
    if (repeats && boost::filesystem::is_other(path, ignored)) {
      return Fail(Code::kInvalid, "a comparison reads the trace many times; save it to a file");
    }
    return WorkloadSource([path] { return sim::OpenTrace(path); });
  }
  const sim::PoissonLoad load = TRY(PoissonFrom(options, scenario));
  return WorkloadSource([load] { return sim::MakePoisson(load); });
}

// Returns notes on the assumptions of the run that the user might not expect.
Json NotesOn(const OptionValues& options, const Config& config, const sim::Scenario& scenario) {
  Json notes = Json::array();
  if (!options.Has("--reorder") && scenario.config.power.max_reorder != config.power.max_reorder) {
    notes.push_back(
        fmt::format("The bound on reordering is 500 GB, or {}; the pool's max_reorder "
                    "is {}, which --reorder can set.",
                    FormatDuration(scenario.config.power.max_reorder),
                    FormatDuration(config.power.max_reorder)));
  }
  if (!config.pool.cache_size) {
    notes.push_back("cache_size is not set, and is taken to be " +
                    FormatBytes(sim::kAssumedCacheSize) + ".");
  }
  if (scenario.failure && config.pool.rebuild_after > Duration::zero()) {
    notes.push_back(fmt::format("The rebuild's time includes rebuild_after, which is {}.",
                                FormatDuration(config.pool.rebuild_after)));
  }
  if (options.Has("--history")) {
    notes.push_back("The history has only the reads that woke disks, so real use was heavier.");
  }
  return notes;
}

// Writes the page for --report. The page can only compare policies, so the runs of --units are
// presented to it as policies.
Status DrawIfAsked(const OptionValues& options, Json result) {
  if (!options.Has("--report")) return {};
  for (Json run : result.value("units", Json::array())) {
    run["policy"] = run.at("unit");
    result["policies"].push_back(std::move(run));
  }
  return WriteOutputFile(options.One("--report"), ComparisonPage(result), Readers::kAnybody);
}

Result<Json> RunSimulate(const Invocation& invocation) {
  const OptionValues& options = invocation.options;
  TRY(CheckSimulateOptions(options));
  const Config config = TRY(WithDefaultShape(TRY(invocation.ReadConfig())));
  const std::vector<sim::Policy> policies = TRY(PoliciesFrom(options, config));
  const sim::Scenario scenario = TRY(ScenarioFrom(options, config));
  const auto proceed = [&](Duration) { return invocation.op.CheckCancelled(); };
  if (options.Has("--fill")) {
    return FillingToJson(TRY(sim::Fill(scenario, TRY(SizesFrom(options)), proceed)));
  }

  const WorkloadSource source = TRY(SourceFrom(invocation, scenario));
  if (options.Has("--units")) {
    Json result = UnitsToJson(scenario, TRY(sim::CompareUnits(scenario, source, proceed)));
    result["notes"] = NotesOn(options, config, scenario);
    TRY(DrawIfAsked(options, result));
    return result;
  }
  Json runs = Json::array();
  for (const sim::Policy& policy : policies) {
    const auto watch = [&](Duration time) {
      const auto hours = std::chrono::floor<std::chrono::hours>(time).count();
      invocation.op.ReportProgress(fmt::format("simulating {}: {} h", policy.name, hours), 0, 0);
      return invocation.op.CheckCancelled();
    };
    const std::unique_ptr<sim::Workload> workload = TRY(source());
    const sim::Outcome outcome = TRY(sim::Simulate(scenario, policy, *workload, watch));
    runs.push_back(OutcomeToJson(scenario, policy, outcome));
  }
  Json result = runs.size() == 1 ? runs[0] : Json{{"policies", runs}};
  result["notes"] = NotesOn(options, config, scenario);
  TRY(DrawIfAsked(options, result));
  return result;
}

}  // namespace

Command SimulateCommand() {
  return {.syntax = {"simulate",
                     "Work out the speed, waiting and energy of a workload, without any disk",
                     {{"--rate", "N", "Requests a second, at random times"},
                      {"--size", "SIZE", "Their size, or a range to draw it from, such as 1MB-4GB"},
                      {"--writes", "PERCENT", "The share of them that are writes; by default 0"},
                      {"--daily", "",
                       "Give them a noisy daily cycle, with that rate at its evening peak"},
                      {"--trace", "FILE", "Replay a trace in the MSR Cambridge CSV form"},
                      {"--history", "", "Replay the reads that have woken this pool's disks"},
                      {"--fill", "", "Place blobs of --size until the disks are full"},
                      {"--duration", "TIME", "By default 24h, or all of the trace or history"},
                      {"--seed", "N", "Decides all that is random; by default 1"},
                      {"--policy", "NAME",
                       "ours (the default), on-demand, always-on, fifo, random-layout, no-offload, "
                       "pelican, or all"},
                      {"--units", "", "Compare switching off disks, enclosures and racks"},
                      {"--queue", "N", "Requests that can wait in each class; by default 1000"},
                      {"--reorder", "BOUND", "A size or a time, for max_reorder; by default 500GB"},
                      {"--idle", "TIME", "In place of the configuration's idle"},
                      {"--used", "PERCENT", "How full the pool is; by default 50"},
                      {"--fail", "DISK", "Fail this disk, and rebuild it"},
                      {"--fail-at", "TIME", "When it fails; by default at the start"},
                      {"--report", "FILE", "Also draw the result as a web page"}}},
          .run = RunSimulate,
          .print = PrintSimulation};
}

}  // namespace archivefs
