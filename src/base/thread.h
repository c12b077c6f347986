// The only way in which the programs start a thread.
#pragma once

#include <system_error>
#include <thread>
#include <utility>

#include "base/address_space.h"
#include "base/bytes.h"
#include "base/result.h"

namespace archivefs {

// Stacks may not take this last part of the address space, which the running threads need.
inline constexpr uint64_t kAddressSpaceKeptFromThreads = 64 * kMiB;

// Runs `function` on a new thread, as std::jthread does. Fails if the system allows no more.
template <typename Function>
Result<std::jthread> NewThread(Function function) {
  if (AddressSpaceLeft() < kAddressSpaceKeptFromThreads) {
    return Fail(Code::kIo, "cannot start a thread: too little memory is left; raise `ulimit -v`");
  }
  try {
    return std::jthread(std::move(function));
  } catch (const std::system_error& error) {
    return Fail(Code::kIo, "cannot start a thread: {}; raise TasksMax or `ulimit -u`",
                error.code().message());
  }
}

}  // namespace archivefs
