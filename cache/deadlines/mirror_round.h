#pragma once

#include <cstdint>
#include <functional>
#include <memory>

#include "cache/deadlines/mirror_device.h"

namespace archivefs {

using MemberMask = uint32_t;  // A bit for each cache directory.
constexpr MemberMask MemberBit(size_t member) { return MemberMask{1} << member; }

// One call in each of some cache directories, in progress at once. Unlike a PeerRound, it gives up
// on no call by itself, because the last directory must be waited for however long it takes. The
// destructor abandons the calls that have not returned. Not thread-safe.
class MirrorRound {
 public:
  using Call = std::function<Status()>;  // It must own all that it uses.

  struct Reply {
    Status status;
    Duration took{};
  };

  MirrorRound(Clock& clock, size_t members);
  MirrorRound(const MirrorRound&) = delete;
  ~MirrorRound();

  void Start(size_t member, MirrorDevice& device, Call call);

  // Each of these updates finished(), and waits no longer than `limit`.
  void AwaitAll(MemberMask members, Duration limit);
  void AwaitNext(Duration limit);  // Waits for any call of pending().

  MemberMask finished() const { return finished_; }
  MemberMask pending() const { return started_ & ~finished_; }
  const Reply* reply(size_t member) const;  // It is null unless the member is in finished().

 private:
  struct State;

  void Await(MemberMask members, int count, Duration limit);

  const std::shared_ptr<State> state_;
  MemberMask started_ = 0;
  MemberMask finished_ = 0;
};

}  // namespace archivefs
