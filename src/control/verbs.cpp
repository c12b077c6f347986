#include "control/verbs.h"

#include <map>

#include "base/text.h"
#include "config/spelling.h"
#include "control/reports.h"
#include "monitor/smart.h"
#include "pool/txn/tree_walk.h"

namespace archivefs {
namespace {

// Lists the verb in `status` from its start, because it may wait a long time for disks before it
// has any progress to report.
Result<Json> RunAsActivity(decltype(&StatusVerb) verb, const VerbContext& context,
                           const Json& arguments) {
  const Activities::Entry work(context.pool.activities(), {.cause = context.op.cause});
  work.op().ReportProgress("working", 0, 0);
  OpContext op = context.op;
  op.progress = [&](std::string_view step, uint64_t done, uint64_t total) {
    work.op().ReportProgress(step, done, total);
    context.op.ReportProgress(step, done, total);
  };
  return verb({context.pool, op, context.mount, context.dead_mounts}, arguments);
}

}  // namespace

Result<Json> RunVerb(std::string_view name, const VerbContext& context, const Json& arguments) {
#define VERB_ENTRY(name, function) {name, function},
  const std::map<std::string_view, decltype(&StatusVerb)> verbs = {ARCHIVEFS_VERBS(VERB_ENTRY)};
#undef VERB_ENTRY
  const auto verb = verbs.find(name);
  if (verb == verbs.end()) {
    return Fail(Code::kInvalid, "the daemon has no verb {}; after an upgrade, mount the pool again",
                Quoted(name));
  }
  if (!arguments.is_object()) return Fail(Code::kInvalid, "the arguments are not a JSON object");
  try {
    Json result = TRY(name == "status" ? verb->second(context, arguments)
                                       : RunAsActivity(verb->second, context, arguments));
    if (!result.contains("health")) AddHealth(TRY(GetStatusWithSmart(context.pool)), result);
    return result;
  } catch (const Json::exception& error) {
    return Fail(Code::kInvalid, "wrong arguments for {}: {}", name, error.what());
  }
}

std::string ShownPath(const VerbContext& context, const std::string& path) {
  const Path top = context.mount != nullptr ? context.mount->mount_point : "/";
  return Printable((top / Path(path).relative_path()).string());
}

Result<std::vector<PathArgument>> ResolvePaths(const VerbContext& context, const Json& arguments) {
  std::vector<PathArgument> resolved;
  if (!arguments.contains("paths")) return resolved;
  for (const Json& argument : arguments.at("paths")) {
    TRY(context.op.CheckCancelled());
    const std::string path = TRY(BytesFromJson(argument));
    const std::string shown = ShownPath(context, path);
    const Result<Inode> inode = ResolvePath(context.pool.meta(), path);
    if (inode.Is(Code::kPosix)) {
      return Fail(Code::kInvalid, "{}: {}{}", shown, inode.error().message,
                  context.mount != nullptr
                      ? ""
                      : "; the pool is not mounted, so paths start from its root");
    }
    if (!inode) return Fail(shown, inode.error());
    resolved.push_back({shown, inode->id});
  }
  return resolved;
}

}  // namespace archivefs
