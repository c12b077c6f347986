#include "control/doctor_report.h"

#include <algorithm>

#include "base/mirror_call.h"
#include "base/text.h"
#include "control/config_report.h"
#include "control/verbs.h"
#include "spinmgr/device/doctor.h"

namespace archivefs {
namespace {

// Lists `findings`, and then what Diagnose finds in `config`.
Result<Json> DoctorResult(const Config& config, std::vector<Diagnosis> findings) {
  for (Diagnosis& diagnosis : TRY(Diagnose(config))) findings.push_back(std::move(diagnosis));
  Json list = Json::array();
  for (const Diagnosis& diagnosis : findings) {
    list.push_back({{"check", diagnosis.check},
                    {"what", diagnosis.what},
                    {"cure", diagnosis.cure},
                    {"disks", diagnosis.disks}});
  }
  return Json{{"findings", std::move(list)}};
}

Diagnosis UnusedCache(const Path& directory, std::string_view problem) {
  return {"unused-cache",
          fmt::format("The cache directory {} is not in use: {}.", Printable(directory.string()),
                      EscapeControls(problem)),
          fmt::format("Mount or mend its disk, and run `archivectl cache add {}`.",
                      Printable(ShellWord(directory.string())))};
}

}  // namespace

Result<Json> DiagnoseFromFile(Config config) {
  std::vector<Diagnosis> findings;
  std::vector<Path> in_use;
  for (const Path& directory : config.pool.cache) {
    const Result<FileInfo> label =
        CallInMirror(config.pool.cache, directory, kMirrorLookupTimeout,
                     [directory] { return Env::Posix().Stat(directory / "label"); });
    if (label.Is(Code::kNotFound)) {
      findings.push_back(UnusedCache(directory, "it has no copy of the pool"));
    } else {
      in_use.push_back(directory);
    }
  }
  // Before `init` no directory has a label, and all are to be used.
  if (in_use.empty()) return DoctorResult(config, {});
  config.pool.cache = std::move(in_use);
  return DoctorResult(config, std::move(findings));
}

Result<Json> DoctorVerb(const VerbContext& context, const Json& /*arguments*/) {
  Pool& pool = context.pool;
  std::vector<Diagnosis> findings;
  for (const Problem& notice : FindConfigDifferences(pool).notices) {
    findings.push_back({"not-in-force",
                        fmt::format("An edit is not in force: {}.", Printable(notice.what)),
                        Printable(notice.cure)});
  }
  const auto running = pool.config();
  Config config = *running;
  config.disks.clear();
  for (Slot slot = 0; slot < running->disks.size(); ++slot) {
    if (pool.array().map.DiskAt(slot)) config.disks.push_back(running->disks[slot]);
  }
  config.pool.cache.clear();
  static_cast<void>(pool.mirror().Probe());
  for (const MirrorStatus& directory : pool.mirror().Directories()) {
    if (directory.healthy) {
      config.pool.cache.push_back(directory.path);
    } else {
      findings.push_back(UnusedCache(directory.path, directory.problem));
    }
  }
  return DoctorResult(config, std::move(findings));
}

}  // namespace archivefs
