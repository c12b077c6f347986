#include "pool/flush.h"

#include <set>

#include "pool/blob_source.h"
#include "pool/destage.h"

namespace archivefs {

Result<uint64_t> Flush(Pool& pool, const Task& task) {
  std::set<BlobId> retried;
  // What could not be read before may have been a passing fault.
  for (const Loss& loss : TRY(pool.ledger().Read()->blobs.Losses())) {
    const std::optional<Blob> blob = TRY(pool.ledger().Read()->blobs.Find(loss.blob));
    const bool sealed = blob && blob->state == BlobState::kSealed;
    if (sealed && retried.insert(loss.blob).second)
      static_cast<void>(VerifyLoggedBlob(pool, loss.blob));
  }
  const uint64_t bytes = TRY(Destage(pool, DestageScope::kAll, task));
  // The tree is complete, so the next one may go to another group.
  DrainState& state = pool.keeper().drain();
  const Gate::Pass pass = TRY(state.gate.Enter(task.stop));
  state.group.reset();
  return bytes;
}

}  // namespace archivefs
