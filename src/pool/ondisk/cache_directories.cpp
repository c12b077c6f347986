#include "pool/ondisk/cache_directories.h"

#include "meta/catalog.h"
#include "meta/wal.h"

namespace archivefs {

Result<std::unique_ptr<Mirror>> LoadMirror(Env& env, const Config& config, bool adopt_unlabelled,
                                           std::function<void()> on_failure) {
  // The catalog's main file needs no reconciling: it changes only by replaying a WAL that is
  // durable everywhere. The journal holds only commits that are.
  Mirror::Options options;
  options.reconcile = {kCatalogWalFile};
  options.score = CommittedWalFrames;
  options.contents = {kCatalogFile, kCatalogWalFile, kJournalFile, kBlobDirectory};
  options.ballast = kReserveFile;
  options.adopt_unlabelled = adopt_unlabelled;
  options.on_failure = std::move(on_failure);
  return Mirror::Load(env, config.pool.cache, std::move(options));
}

}  // namespace archivefs
