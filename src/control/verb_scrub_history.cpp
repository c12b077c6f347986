#include <sstream>

#include "base/text.h"
#include "control/verbs.h"

namespace archivefs {
namespace {

const char* OutcomeName(ScrubOutcome outcome) {
  switch (outcome) {
    case ScrubOutcome::kClean:
      return "clean";
    case ScrubOutcome::kProblems:
      return "problems";
    case ScrubOutcome::kInterrupted:
      return "interrupted";
    case ScrubOutcome::kFailed:
      return "failed";
    case ScrubOutcome::kUnfinished:
      break;
  }
  return "unfinished";
}

Json ScrubRecordToJson(const ScrubRecord& record) {
  Json errors = Json::array();
  std::istringstream lines(record.errors);
  for (std::string line; std::getline(lines, line);) errors.push_back(EscapeControls(line));
  return {{"id", record.id},
          {"kind", record.kind == ScrubKind::kScrub ? "scrub" : "verify"},
          {"started", record.started},
          {"ended", record.outcome == ScrubOutcome::kUnfinished ? Json() : Json(record.ended)},
          {"outcome", OutcomeName(record.outcome)},
          {"uid", record.uid},
          {"verified_bytes", record.verified_bytes},
          {"unread_bytes", record.unread_bytes},
          {"remaining_bytes", record.remaining_bytes},
          {"damaged", record.damaged},
          {"repaired", record.repaired},
          {"lost_file_count", record.lost_files},
          {"disks_seen", record.disks_seen},
          {"errors", std::move(errors)}};
}

}  // namespace

Result<Json> ScrubHistoryVerb(const VerbContext& context, const Json& /*arguments*/) {
  Json scrubs = Json::array();
  for (const ScrubRecord& record : TRY(context.pool.meta().Lock()->scrubs.All())) {
    scrubs.push_back(ScrubRecordToJson(record));
  }
  return Json{{"scrubs", std::move(scrubs)}};
}

}  // namespace archivefs
