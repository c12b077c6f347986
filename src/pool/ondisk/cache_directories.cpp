#include "pool/ondisk/cache_directories.h"

#include "meta/catalog.h"
#include "meta/sqlite/wal.h"

namespace archivefs {

Result<std::unique_ptr<Mirror>> LoadMirror(Env& env, const Config& config, bool adopt_unlabelled,
                                           std::function<void()> on_failure,
                                           const MirrorDeadlines& deadlines) {
  // Only the WAL has to be reconciled between the directories after a crash. The catalog's main
  // file changes only by replaying a WAL that is durable in all of them, and the journal holds only
  // commits that are durable in all of them.
  Mirror::Options options;
  options.reconcile = {kCatalogWalFile};
  options.score = CommittedWalFrames;
  options.contents = {kCatalogFile, kCatalogWalFile, kJournalFile, kBlobDirectory};
  options.ballast = kReserveFile;
  options.others = {"control.sock", "journal.new",       "mounts",       "restoring", "saved-pages",
                    "vacuum.db",    "vacuum.db-journal", "vacuum.db-wal"};
  options.adopt_unlabelled = adopt_unlabelled;
  options.on_failure = std::move(on_failure);
  options.deadlines = deadlines;
  return Mirror::Load(env, config.pool.cache, std::move(options));
}

}  // namespace archivefs
