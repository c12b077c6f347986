#pragma once

#include <functional>
#include <utility>
#include <vector>

#include "base/executor.h"

namespace archivefs {

// A Platform::device_executor with which calls can hang on a single thread. A FakeEnv's fault hook
// throws Hang, before the call has had any effect. The task is then kept, and Resume runs it again.
class HangingExecutor final : public Executor {
 public:
  struct Hang {};

  void Post(std::function<void()> task) override {
    try {
      task();
    } catch (const Hang&) {
      hung_.push_back(std::move(task));
    }
  }

  size_t hung() const { return hung_.size(); }
  // Runs the kept tasks again, and keeps those that hang again.
  void Resume() {
    for (std::function<void()>& task : std::exchange(hung_, {})) Post(std::move(task));
  }
  void Forget() { hung_.clear(); }

 private:
  std::vector<std::function<void()>> hung_;
};

}  // namespace archivefs
