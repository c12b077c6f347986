#include "archivectl/findings.h"

#include "archivectl/output.h"

namespace archivefs {
namespace {

void PrintErrorList(const Json& result) {
  for (const Json& error : result.at("errors")) Say("  - {}", error.get<std::string>());
}

}  // namespace

void PrintVerification(const Json& result) {
  const bool has_news = JudgeVerification(result) != ExitCode::kHealthy ||
                        NumberAt(result, "unknown_shards") > 0 ||
                        !result.at("unknown_notes").empty();
  if (has_news || OutputIsTerminal()) PrintFindings(result);
}

void PrintFindings(const Json& result) {
  const bool all_well = JudgeVerification(result) == ExitCode::kHealthy;
  const uint64_t unknown = NumberAt(result, "unknown_shards");
  Say("Verified {}{}.", SizeAt(result, "verified_bytes"), all_well ? " and found no damage" : "");
  if (NumberAt(result, "unread_bytes") > 0) {
    PrintLine(fmt::format("Could not read {}.", SizeAt(result, "unread_bytes")), Tone::kWarning);
  }
  if (NumberAt(result, "remaining_bytes") > 0) {
    Say("Time ran out with {} to go; the next scrub starts there.",
        SizeAt(result, "remaining_bytes"));
  }
  if (const uint64_t damaged = NumberAt(result, "damaged")) {
    PrintLine(fmt::format("Found {} and repaired {}.", Counted(damaged, "fault"),
                          NumberAt(result, "repaired")),
              Tone::kWarning);
  }
  for (const auto& [disk, count] : result.at("damage_by_disk").items()) {
    Say("  - {} on {}; if that recurs, replace the disk", Counted(count, "fault"), disk);
  }
  if (unknown > 0) {
    Say("Found {} ({}) that nothing refers to, and reclaimed {}.", Counted(unknown, "shard file"),
        SizeAt(result, "unknown_bytes"), NumberAt(result, "unknown_reclaimed"));
  }
  for (const Json& note : result.at("unknown_notes")) Say("  - {}", note.get<std::string>());
  if (result.at("errors").empty()) return;
  PrintLine("Not everything could be verified or repaired:", Tone::kWarning);
  PrintErrorList(result);
}

ExitCode JudgeVerification(const Json& result) {
  return result.at("all_well") == true ? ExitCode::kHealthy : ExitCode::kNeedsAttention;
}

void PrintRebuild(const Json& result) {
  Say("Rebuilt {} ({}).", Counted(NumberAt(result, "rebuilt_blobs"), "blob"),
      SizeAt(result, "rebuilt_bytes"));
  PrintUnfinished(result);
}

void PrintUnfinished(const Json& result) {
  if (const uint64_t left = NumberAt(result, "unfinished_blobs")) {
    PrintLine(fmt::format("Could not finish {}:", Counted(left, "blob")), Tone::kBad);
  }
  PrintErrorList(result);
}

ExitCode JudgeRebuild(const Json& result) {
  if (NumberAt(result, "unfinished_blobs") > 0) return ExitCode::kFailed;
  return result.at("errors").empty() ? ExitCode::kHealthy : ExitCode::kNeedsAttention;
}

}  // namespace archivefs
