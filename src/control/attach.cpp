#include "control/attach.h"

#include "base/text.h"
#include "control/turn.h"

namespace archivefs {

Result<std::unique_ptr<Pool>> OpenPoolForMount(const Config& config) {
  constexpr Duration kPatience = 1min;  // Within the time that systemd gives a mount.
  const auto open = [](const Config& current) { return Pool::Open(current, Pool::Mode::kService); };
  Turn turn = TRY(AwaitTurn(config, kPatience, {}, open));
  if (turn.daemon) {
    return Fail(Code::kBusy, "the pool is mounted at {} already, by process {}; unmount that first",
                Printable(turn.daemon->mount_point().string()), turn.daemon->pid());
  }
  return std::move(turn.pool);
}

}  // namespace archivefs
