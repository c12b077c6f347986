#include <array>

#include "control/reports.h"
#include "control/verbs.h"
#include "pool/scrub/verify.h"

namespace archivefs {
namespace {

// In the order of Verdict.
constexpr std::array kVerdictNames = {"ok", "repaired", "degraded", "unverified", "lost"};

const char* VerdictName(Verdict verdict) { return kVerdictNames.at(static_cast<size_t>(verdict)); }

}  // namespace

// Takes "paths".
Result<Json> VerifyVerb(const VerbContext& context, const Json& arguments) {
  std::vector<VerifyTarget> targets;
  for (const PathArgument& tree : TRY(ResolvePaths(context, arguments))) {
    targets.push_back({tree.inode, tree.shown});
  }
  const VerifyReport report = TRY(context.pool.VerifyFiles(targets, context.op));
  Json result = ScrubReportToJson(report.totals);
  result["files"] = Json::array();
  for (const VerifiedFile& file : report.files) {
    result["files"].push_back({{"path", file.path},
                               {"verdict", VerdictName(file.verdict)},
                               {"bytes", file.bytes},
                               {"logged_bytes", file.logged_bytes},
                               {"lost_bytes", file.lost_bytes}});
  }
  result["more_files"] = report.more_files;
  for (const char* name : kVerdictNames) result["verdicts"][name] = 0;
  for (const auto& [verdict, count] : report.verdicts) {
    result["verdicts"][VerdictName(verdict)] = count;
  }
  return result;
}

}  // namespace archivefs
