#include "control/attach.h"

#include "base/text.h"
#include "control/pool_handle.h"

namespace archivefs {

Result<std::unique_ptr<Pool>> OpenPoolForMount(const Config& config) {
  constexpr Duration kMaxWait = 1min;  // Within the time that systemd gives a mount.
  const auto open = [](const Config& current) { return Pool::Open(current, Pool::Mode::kService); };
  PoolHandle handle = TRY(AcquirePool(config, kMaxWait, {}, open));
  if (handle.daemon) {
    return Fail(Code::kBusy, "the pool is mounted at {} already, by process {}; unmount that first",
                Printable(handle.daemon->mount_point().string()), handle.daemon->pid());
  }
  return std::move(handle.pool);
}

}  // namespace archivefs
