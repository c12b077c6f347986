#include "pool/flush.h"

#include "pool/destage.h"

namespace archivefs {

Result<uint64_t> Flush(Pool& pool, const Task& task) {
  const uint64_t bytes = TRY(Destage(pool, DestageScope::kAll, task));
  // The tree is complete, so the next one may go to another group.
  DrainState& state = pool.keeper().drain();
  const Gate::Pass pass = TRY(state.gate.Enter(task.stop));
  state.group.reset();
  return bytes;
}

}  // namespace archivefs
