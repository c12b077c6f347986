#pragma once

#include <memory>
#include <vector>

#include "helpers.h"

namespace archivefs {

// Two formatted cache directories, each on a device of its own, that hold "db".
class MirrorTest : public testing::Test {
 protected:
  using Op = FakeEnv::Op;

  MirrorTest() {
    for (const Path& path : both_) env_.AddDevice(path, 16 * kMiB);
    Must(Mirror::Format(env_, both_, kTestPool));
    Reload(both_);
    Must(PutFile(*mirror_, "db", "old"));
  }

  void Reload(const std::vector<Path>& directories, bool adopt = false) {
    mirror_.reset();
    Mirror::Options options = PoolLikeOptions(adopt);
    options.on_failure = [this] { ++failures_; };
    mirror_ = Must(Mirror::Load(env_, directories, options));
  }

  FakeEnv env_;
  const std::vector<Path> both_ = {"/a", "/b"};
  int failures_ = 0;
  std::unique_ptr<Mirror> mirror_;
};

}  // namespace archivefs
