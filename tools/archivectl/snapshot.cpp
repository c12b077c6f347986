// The verbs that take, list, lock and delete snapshots.

#include "archivectl/command.h"
#include "archivectl/output.h"
#include "base/text.h"

namespace archivefs {
namespace {

// Passes on the options that were given, each as the argument of its name.
Result<Json> CallSnapshotVerb(const std::string& verb, const Invocation& invocation) {
  Request request{verb};
  for (const auto& [option, key] :
       {std::pair{"NAME", "name"}, std::pair{"--for", "for"}, std::pair{"--until", "until"}}) {
    if (invocation.options.Has(option))
      request.arguments[key] = Printable(invocation.options.One(option));
  }
  return invocation.Call(request);
}

std::string TimeOrDash(const Json& seconds) {
  return seconds.is_null() ? "-" : FormatTime({seconds.get<int64_t>()});
}

void PrintSnapshotCreate(const Json& result) {
  Say("Took snapshot {}. Its files are in {}", TextAt(result, "name"), TextAt(result, "path"));
}

void PrintSnapshotList(const Json& result) {
  const Json& snapshots = result.at("snapshots");
  if (snapshots.empty()) {
    Say("There are no snapshots; `archivectl snapshot create` takes one.");
    return;
  }
  TextTable table;
  table.Add({"NAME", "TAKEN", "DELETING FREES", "LOCKED UNTIL"});
  for (const Json& snapshot : snapshots) {
    table.Add({TextAt(snapshot, "name"), TimeOrDash(snapshot.at("time")),
               SizeAt(snapshot, "exclusive_bytes"), TimeOrDash(snapshot.at("locked_until"))});
  }
  table.Print();
  const std::string path = TextAt(snapshots.front(), "path");
  Say("{} in {}. Deleting all would free {}.", Counted(snapshots.size(), "snapshot"),
      path.substr(0, path.rfind('/')), SizeAt(result, "snapshot_bytes"));
}

void PrintSnapshotLock(const Json& result) {
  Say("Snapshot {} cannot be deleted before {}.", TextAt(result, "name"),
      TimeOrDash(result.at("locked_until")));
  Say("The lock survives the loss of the cache only after a flush; `archivectl flush` does one "
      "now.");
}

void PrintSnapshotDelete(const Json& result) {
  Say("Deleted snapshot {}, which frees {}.", TextAt(result, "name"),
      SizeAt(result, "freed_bytes"));
}

}  // namespace

Command SnapshotCreateCommand() {
  return {.syntax = {"snapshot create",
                     "Take a snapshot of the whole pool",
                     {{"NAME", "", "Its name; by default, the date and time"}}},
          .run = [](const Invocation& given) { return CallSnapshotVerb("snapshot create", given); },
          .print = PrintSnapshotCreate};
}

Command SnapshotListCommand() {
  return {.syntax = {"snapshot list", "List the snapshots, and what deleting each would free", {}},
          .run = [](const Invocation& given) { return CallSnapshotVerb("snapshot list", given); },
          .print = PrintSnapshotList};
}

Command SnapshotLockCommand() {
  return {.syntax = {"snapshot lock",
                     "Forbid deleting a snapshot for a time, which can never be shortened",
                     {{"NAME", "", "The snapshot", Count::kOne},
                      {"--for", "TIME", "From now on, such as 90d, 18mo or 7y"},
                      {"--until", "DATE", "Such as 2033-01-31 or 2033-01-31T18:00, in UTC"}}},
          .run = [](const Invocation& given) { return CallSnapshotVerb("snapshot lock", given); },
          .print = PrintSnapshotLock};
}

Command SnapshotDeleteCommand() {
  return {.syntax = {"snapshot delete",
                     "Delete a snapshot, and free the space that only it holds",
                     {{"NAME", "", "The snapshot", Count::kOne}}},
          .run = [](const Invocation& given) { return CallSnapshotVerb("snapshot delete", given); },
          .print = PrintSnapshotDelete};
}

}  // namespace archivefs
