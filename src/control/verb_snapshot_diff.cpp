#include "control/verbs.h"
#include "pool/snapshots/diff.h"

namespace archivefs {
namespace {

// In the order of ChangeKind.
constexpr std::array kChangeKindNames = {"added", "changed", "renamed", "removed"};

}  // namespace

// Takes "from", and perhaps "to".
Result<Json> SnapshotDiffVerb(const VerbContext& context, const Json& arguments) {
  const std::string from = TRY(BytesFromJson(arguments.at("from")));
  std::optional<std::string> to;
  if (arguments.contains("to")) to = TRY(BytesFromJson(arguments.at("to")));
  const ChangeList changes = TRY(DiffSnapshots(context.pool.meta(), from, to, context.op));

  Json result = {{"more_changes", changes.left_out()}};
  for (size_t kind = 0; kind < kChangeKindNames.size(); ++kind) {
    result[kChangeKindNames.at(kind)] = Json::array();
    result["counts"][kChangeKindNames.at(kind)] = changes.count(static_cast<ChangeKind>(kind));
  }
  for (const TreeChange& change : changes.first()) {
    Json entry = ShownPath(context, change.path);
    if (change.kind == ChangeKind::kRenamed)
      entry = {{"from", entry}, {"to", ShownPath(context, change.new_path)}};
    result[kChangeKindNames.at(static_cast<size_t>(change.kind))].push_back(std::move(entry));
  }
  return result;
}

}  // namespace archivefs
