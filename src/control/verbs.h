// The verbs: functions from JSON arguments to a JSON result. The same code runs in the daemon and,
// on a pool that is not mounted, in archivectl. docs/reference/commands.md describes the results.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "control/json.h"
#include "control/mount_hooks.h"
#include "pool/pool.h"

// To add a verb, add a line here and define its function in verb_NAME.cpp.
#define ARCHIVEFS_VERBS(VERB)                   \
  VERB("cache add", CacheAddVerb)               \
  VERB("cache remove", CacheRemoveVerb)         \
  VERB("check", CheckVerb)                      \
  VERB("compact", CompactVerb)                  \
  VERB("disk add", DiskAddVerb)                 \
  VERB("disk add dry run", DiskAddDryRunVerb)   \
  VERB("disk replace", DiskReplaceVerb)         \
  VERB("disk retire", DiskRetireVerb)           \
  VERB("doctor", DoctorVerb)                    \
  VERB("evict", EvictVerb)                      \
  VERB("flush", FlushVerb)                      \
  VERB("gears", GearsVerb)                      \
  VERB("group retire", GroupRetireVerb)         \
  VERB("pin", PinVerb)                          \
  VERB("plan", PlanVerb)                        \
  VERB("rebuild", RebuildVerb)                  \
  VERB("recall", RecallVerb)                    \
  VERB("reload", ReloadVerb)                    \
  VERB("restripe", RestripeVerb)                \
  VERB("scrub", ScrubVerb)                      \
  VERB("scrub history", ScrubHistoryVerb)       \
  VERB("sleep", SleepVerb)                      \
  VERB("snapshot create", SnapshotCreateVerb)   \
  VERB("snapshot delete", SnapshotDeleteVerb)   \
  VERB("snapshot diff", SnapshotDiffVerb)       \
  VERB("snapshot list", SnapshotListVerb)       \
  VERB("snapshot lock", SnapshotLockVerb)       \
  VERB("snapshot restore", SnapshotRestoreVerb) \
  VERB("status", StatusVerb)                    \
  VERB("unpin", UnpinVerb)                      \
  VERB("verify", VerifyVerb)                    \
  VERB("wakes", WakesVerb)                      \
  VERB("where", WhereVerb)

namespace archivefs {

struct VerbContext {
  Pool& pool;
  const OpContext& op;
  const MountHooks* mount;  // Null if the pool is not mounted.
  // The places where the pool is still in the mount table, although no daemon is running.
  std::vector<Path> dead_mounts;
};

// Each returns an object. Several may run at once.
#define DECLARE_VERB(name, function) \
  Result<Json> function(const VerbContext& context, const Json& arguments);
ARCHIVEFS_VERBS(DECLARE_VERB)
#undef DECLARE_VERB

// Runs a verb, and adds the pool's health to its result. kInvalid for an unknown verb, or for
// arguments of the wrong shape.
Result<Json> RunVerb(std::string_view name, const VerbContext& context, const Json& arguments);

// A path from the pool's root as users see it: Printable, and under the mount point if there is
// one.
std::string ShownPath(const VerbContext& context, const std::string& path);

struct PathArgument {
  std::string shown;  // Printable; under the mount point if there is one.
  InodeId inode{};
};

// The files that the request's paths name; none if it has none. kInvalid if one does not exist.
Result<std::vector<PathArgument>> ResolvePaths(const VerbContext& context, const Json& arguments);

}  // namespace archivefs
