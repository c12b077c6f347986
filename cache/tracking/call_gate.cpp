#include "cache/tracking/call_gate.h"

#include "base/check.h"

namespace archivefs {

CallGate::Entry::Entry(CallGate& gate) : gate_(gate) {
  MutexLock lock(gate_.mutex_);
  while (gate_.is_closed_) gate_.changed_.wait(lock);
  ++gate_.calls_;
}

CallGate::Entry::~Entry() {
  const MutexLock lock(gate_.mutex_);
  if (--gate_.calls_ == 0 && gate_.is_closed_) gate_.changed_.notify_all();
}

CallGate::Closure::Closure(CallGate& gate) : gate_(gate) {
  MutexLock lock(gate_.mutex_);
  CHECK(!gate_.is_closed_);
  gate_.is_closed_ = true;
  while (gate_.calls_ > 0) gate_.changed_.wait(lock);
}

CallGate::Closure::~Closure() {
  const MutexLock lock(gate_.mutex_);
  gate_.is_closed_ = false;
  gate_.changed_.notify_all();
}

}  // namespace archivefs
