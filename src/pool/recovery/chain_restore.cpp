#include "pool/recovery/chain_restore.h"

#include <algorithm>
#include <functional>

#include "base/directory_env.h"
#include "base/remove_flat.h"
#include "meta/restore.h"
#include "pool/ondisk/backup_compression.h"
#include "pool/ondisk/read_window.h"

namespace archivefs {
namespace {

// Reads one chain of backups from its group's disks.
class ChainReader {
 public:
  ChainReader(DiskScan& scan, const BackupChain& chain, const OpContext& op,
              std::vector<std::string>& warnings)
      : scan_(scan), chain_(chain), op_(op), warnings_(warnings) {}

  // Restores as much of the chain as can be read. Returns null if the full copy cannot be read.
  Result<std::unique_ptr<CatalogRestorer>> Restore(Env& scratch) {
    awake_ = TRY(scan_.Wake(chain_.group));
    std::unique_ptr<CatalogRestorer> restorer;
    TRY(ReadBackup(chain_.names.front(), [&](const ByteSource& source, uint64_t size) -> Status {
      restorer = TRY(CatalogRestorer::Begin(scratch, source, size));
      return {};
    }));
    for (size_t i = 1; restorer && i < chain_.names.size(); ++i) {
      // Backups overlap where a crash kept one from being recorded, so a later one may still fit.
      const BackupName& name = chain_.names[i];
      if (name.after > restorer->sequence() || name.last <= restorer->sequence()) continue;
      TRY(ReadBackup(name, std::bind_front(&CatalogRestorer::Replay, restorer.get())));
    }
    return restorer;
  }

 private:
  // Passes one backup to `consume`. A damaged backup only adds a warning. An error in the scratch
  // directory is returned, because falling back to an older backup would then give up commits that
  // can be read.
  Status ReadBackup(const BackupName& name,
                    const std::function<Status(const ByteSource&, uint64_t)>& consume) {
    const Platform& platform = scan_.platform();
    bool unreadable = true;
    Status consumed = [&]() -> Status {
      const OpenedBackup backup =
          TRY(OpenBackup(*platform.executor, scan_.pool(), awake_.stores, name));
      ReadWindow window(std::bind_front(&ShardReader::Read, backup.reader.get()),
                        backup.set.length);
      unreadable = false;
      const auto source = [&](uint64_t offset, MutableBytes out) -> Status {
        TRY(op_.CheckCancelled());
        op_.ReportProgress("restoring the catalog", offset, backup.set.length);
        Status read = window.Read(offset, out);
        unreadable = !read;
        return read;
      };
      if (backup.set.version < kFirstCompressedShardVersion) {
        return consume(source, backup.set.length);
      }
      BackupDecompressor plain = TRY(BackupDecompressor::Open(source, backup.set.length));
      return consume(std::bind_front(&BackupDecompressor::Read, &plain), plain.size());
    }();
    if (consumed || consumed.Is(Code::kTooNew) || !(unreadable || consumed.Is(Code::kCorrupt)))
      return consumed;
    warnings_.push_back(fmt::format("passed over {} of the catalog on group {} (backup {}): {}",
                                    name.is_copy() ? "a copy" : "changes", Raw(chain_.group),
                                    name.number, consumed.error().message));
    return {};
  }

  DiskScan& scan_;
  const BackupChain& chain_;
  const OpContext& op_;
  std::vector<std::string>& warnings_;
  DiskScan::AwakeGroup awake_;
};

}  // namespace

std::vector<BackupChain> FindChains(const DiskScan& scan) {
  std::vector<BackupChain> chains;
  for (const auto& [group, names] : scan.Backups()) {
    for (auto copy = names.rbegin(); copy != names.rend(); ++copy) {
      if (!copy->is_copy()) continue;
      BackupChain chain{group, {*copy}, copy->last};
      for (const BackupName& name : names) {
        if (name.first != copy->number || name.is_copy() || name.after > chain.reach) continue;
        chain.names.push_back(name);
        chain.reach = std::max(chain.reach, name.last);
      }
      chains.push_back(std::move(chain));
    }
  }
  std::stable_sort(chains.begin(), chains.end(),
                   [](const BackupChain& a, const BackupChain& b) { return a.reach > b.reach; });
  return chains;
}

Result<RestoredCatalog> RestoreLatest(DiskScan& scan, const std::vector<BackupChain>& chains,
                                      Env& env, const Path& scratch, const OpContext& op,
                                      std::vector<std::string>& warnings) {
  TRY(RemoveFlat(env, scratch));
  TRY(env.MakeDirectory(scratch));
  RestoredCatalog best{.env = MakeDirectoryEnv(env, scratch)};
  uint64_t reached = 0;
  for (const BackupChain& chain : chains) {
    if (chain.reach <= reached) break;
    auto restorer = TRY(ChainReader(scan, chain, op, warnings).Restore(*best.env));
    if (!restorer || restorer->sequence() <= reached) continue;
    reached = restorer->sequence();
    best.chain = chain;
    TRY(RemoveIfPresent(*best.env, kCatalogFile));
    TRY(CatalogRestorer::Install(std::move(restorer), ".worse"));
  }
  if (reached == 0) {
    std::string cause = warnings.empty() ? "they hold no copy of it" : warnings.back();
    if (scan.disks().empty() && !scan.path_errors().empty()) {
      cause = scan.path_errors().begin()->second.message;
    }
    return Fail(
        Code::kUnavailable,
        "no backup of the catalog can be read from the {} disks that were found ({}); bring "
        "back more of one group's disks",
        scan.disks().size(), cause);
  }
  best.catalog = TRY(Catalog::Open(*best.env));
  return best;
}

Result<RestoredCatalog> RestoreCopyOf(Catalog& catalog, Env& env, const Path& scratch) {
  TRY(RemoveFlat(env, scratch));
  TRY(env.MakeDirectory(scratch));
  RestoredCatalog copy{.env = MakeDirectoryEnv(env, scratch)};
  const std::unique_ptr<CatalogImage> image = TRY(catalog.CreateImage());
  const ByteSource source = std::bind_front(&CatalogImage::Read, image.get());
  TRY(CatalogRestorer::Install(TRY(CatalogRestorer::Begin(*copy.env, source, image->size())), ""));
  copy.catalog = TRY(Catalog::Open(*copy.env));
  return copy;
}

}  // namespace archivefs
