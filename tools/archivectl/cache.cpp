#include <algorithm>

#include "archivectl/command.h"
#include "archivectl/output.h"
#include "base/text.h"
#include "config/paths.h"

namespace archivefs {
namespace {

Result<Path> CacheArgument(const Invocation& invocation) {
  const std::string typed = invocation.options.One("DIR");
  if (typed.empty()) return Fail(Code::kInvalid, "the path is empty; name a directory");
  return NormalPath(typed);
}

Result<Json> RunCacheAdd(const Invocation& invocation) {
  const Path path = TRY(CacheArgument(invocation));
  return invocation.Call({"cache add", {{"directory", Printable(path.string())}}});
}

Result<Json> RunCacheRemove(const Invocation& invocation) {
  const Path path = TRY(CacheArgument(invocation));
  Config config = TRY(invocation.ReadConfig());
  // A connection keeps the file system of its socket busy, so the other directories go first.
  std::stable_partition(config.pool.cache.begin(), config.pool.cache.end(),
                        [&](const Path& cache) { return cache != path; });
  return CallVerb(config, {"cache remove", {{"directory", Printable(path.string())}}},
                  invocation.op);
}

void PrintCacheChange(const Json& result) {
  if (const uint64_t repaired = NumberAt(result, "repaired_blocks"); repaired > 0) {
    Say("Repaired {} from another copy.", Counted(repaired, "block"));
  }
  Say("The cache is now in {}.", NameList(result.at("directories")));
  for (const Json& warning : result.at("warnings")) {
    PrintLine("Warning: " + warning.get<std::string>(), Tone::kWarning);
  }
}

void PrintCacheAdd(const Json& result) {
  Say("Added {}: copied and verified {}.", TextAt(result, "path"), SizeAt(result, "copied_bytes"));
  PrintCacheChange(result);
}

void PrintCacheRemove(const Json& result) {
  Say("Removed {}.", TextAt(result, "path"));
  PrintCacheChange(result);
}

}  // namespace

Command CacheAddCommand() {
  return {.syntax = {"cache add",
                     "Mirror the cache in another directory, or refill a failed mirror",
                     {{"DIR", "", "A directory on a disk that is always on", Count::kOne}}},
          .run = RunCacheAdd,
          .print = PrintCacheAdd};
}

Command CacheRemoveCommand() {
  return {.syntax = {"cache remove",
                     "Stop using a cache directory that has a mirror",
                     {{"DIR", "", "The directory, as status shows it", Count::kOne}}},
          .run = RunCacheRemove,
          .print = PrintCacheRemove};
}

}  // namespace archivefs
