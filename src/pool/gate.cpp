#include "pool/gate.h"

namespace archivefs {

Result<Gate::Pass> Gate::Enter(const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  const auto place = line_.emplace(line_.end());
  if (moved_.wait(lock, stop, [&] { return place == line_.begin(); })) return Pass(this);
  line_.erase(place);
  return Fail(Code::kCancelled, "interrupted");
}

void Gate::Leave::operator()(Gate* gate) const {
  const std::lock_guard lock(gate->mutex_);
  gate->line_.pop_front();
  gate->moved_.notify_all();
}

}  // namespace archivefs
