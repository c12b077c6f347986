#include "archivectl/salvage.h"

#include "archivectl/output.h"
#include "base/text.h"
#include "config/paths.h"
#include "control/pool_handle.h"
#include "control/reports.h"

namespace archivefs {

Result<std::vector<Path>> PathsOf(const OptionValues& options, std::string_view name) {
  std::vector<Path> paths;
  for (const std::string& text : options.All(name)) {
    if (text.empty()) return Fail(Code::kInvalid, "a path is empty");
    paths.push_back(NormalPath(text));
  }
  return paths;
}

Status WhenUnmounted(const Config& config, const OpContext& op,
                     const std::function<Status()>& work) {
  const Duration max_wait = config.pool.cache.empty() ? Duration(15s) : 10min;
  Status outcome;
  const auto attempt = [&](const Config& /*current*/) -> Result<std::unique_ptr<Pool>> {
    outcome = work();
    if (outcome.Is(Code::kBusy)) return Fail(outcome.error());
    return nullptr;
  };
  const PoolHandle handle = TRY(AcquirePool(config, max_wait, op, attempt));
  if (!handle.daemon) return outcome;
  return Fail(Code::kBusy, "the pool is mounted at {}; unmount it first",
              Printable(handle.daemon->mount_point().string()));
}

Json SalvageHealth(const LostFiles& lost, const std::vector<std::string>& missing_disks,
                   const std::vector<std::string>& warnings, std::string_view cure_for_missing) {
  PoolStatus status;
  status.lost = lost;
  for (const std::string& warning : warnings) {
    status.problems.push_back({Health::kDegraded, warning, ""});
  }
  for (const std::string& name : missing_disks) {
    status.problems.push_back({Health::kDegraded, fmt::format("disk {} is missing", name),
                               std::string(cure_for_missing)});
  }
  if (!status.problems.empty()) status.health = Health::kDegraded;
  Json result = {{"missing_disks", missing_disks}};
  AddHealth(status, result);
  return result;
}

void AddRollback(bool rolled_back, const Salvage& salvage, Json& result) {
  result["rolled_back"] = rolled_back;
  result["salvage"] = nullptr;
  if (salvage.directory.empty()) return;
  result["salvage"] = {{"path", Printable(salvage.directory)},
                       {"whole_files", salvage.whole_files},
                       {"partial_files", salvage.partial_files}};
}

void PrintRollback(const Json& result) {
  if (result.at("rolled_back") != true) return;
  Say("That is the last recovery point. Later changes are undone, because some of their data was "
      "only in the cache.");
  const Json& salvage = result.at("salvage");
  if (salvage.is_null()) return;
  Say("Newer versions of files are in {}: {} whole, and {} with holes, named *.partial. Delete it "
      "once you have what you need.",
      TextAt(salvage, "path"), NumberAt(salvage, "whole_files"),
      NumberAt(salvage, "partial_files"));
}

}  // namespace archivefs
