#include "pool/disks/put_shards.h"

#include <memory>

#include "base/peer_round.h"
#include "shard/writer.h"

namespace archivefs {

uint64_t ShardSpace(const ShardSet& set) { return RoundUp(set.FileSize(), 4 * kKiB); }

Result<std::vector<Result<uint32_t>>> PutShards(DiskArray& array, const LockedGroup& group,
                                                const ShardSet& set,
                                                const std::vector<ShardTarget>& targets,
                                                const ByteSource& source, const OpContext& op) {
  std::vector<Result<uint32_t>> results(targets.size());
  std::vector<std::unique_ptr<PendingShard>> pending(targets.size());
  std::vector<File*> files_by_index(set.shards());
  const auto on_each_disk = [&](const std::function<void(uint32_t)>& body) {
    PeerRound(array.executor, targets.size(), PeerRound::kWritePatience)
        .RunAll(PeerRound::Mode::kCompare, body);
  };
  on_each_disk([&](size_t i) {
    array.free_space.MakeRoomFor(group.lease(), targets[i].disk, ShardSpace(set));
    auto put = group.lease().store(targets[i].disk).Put(targets[i].key, targets[i].mode);
    if (!put) {
      results[i] = Fail(put.error());
      return;
    }
    pending[i] = std::move(*put);
    files_by_index[targets[i].index] = &pending[i]->file();
  });

  const auto cancellable = [&](uint64_t offset, MutableBytes out) -> Status {
    TRY(op.CheckCancelled());
    return source(offset, out);
  };
  const auto written = WriteShards(set, files_by_index, cancellable, array.executor);
  on_each_disk([&](size_t i) {
    const std::unique_ptr<PendingShard> shard = std::move(pending[i]);
    if (!written || !shard) return;
    results[i] = (*written)[targets[i].index];
    if (!results[i]) return;
    if (const Status committed = shard->Commit(); !committed) results[i] = Fail(committed.error());
  });
  TRY(written);

  for (size_t i = 0; i < targets.size(); ++i) {
    if (results[i].Is(Code::kNoSpace)) {
      TRY(array.free_space.Refresh(group.lease()));
    } else if (!results[i]) {
      array.health.ReportWriteFailure(targets[i].disk, results[i].error());
    }
  }
  return results;
}

}  // namespace archivefs
