#include "base/peer_round.h"

#include <algorithm>
#include <numeric>

#include "base/device_watch.h"

namespace archivefs {
namespace {

// Of an even number, this returns the lower of the two in the middle. It is zero for none.
Duration MedianOf(std::vector<Duration> times) {
  if (times.empty()) return {};
  std::ranges::sort(times);
  return times[(times.size() - 1) / 2];
}

}  // namespace

// Supervises the calling thread for as long as it lives.
class PeerRound::Peer final : public DeviceWatch::Supervisor {
 public:
  Peer(PeerRound& round, Mode mode, Total& total)
      : round_(round), mode_(mode), total_(total), outer_(Install(this)) {}
  Peer(const Peer&) = delete;
  ~Peer() override {
    Install(outer_);
    const MutexLock lock(round_.mutex_);
    --round_.running_;
    if (has_called_ && !total_.abandoned) round_.finished_.push_back(waited_);
  }

  bool insists() const override { return mode_ == Mode::kInsist; }

  Duration TimeLeft(Duration waited, Duration timeout) const override {
    if (mode_ == Mode::kWait || mode_ == Mode::kInsist) return timeout;
    const Duration patience = std::min(round_.patience_, timeout / 2);
    const MutexLock lock(round_.mutex_);
    const size_t finished = round_.finished_.size();
    const size_t needed =
        std::max<size_t>((round_.running_ + finished) / 2, mode_ == Mode::kHedge ? 0 : 1);
    if (finished < needed) return patience / 4;
    return patience + 2 * MedianOf(round_.finished_) - waited_ - waited;
  }

  void NoteCall(DeviceWatch& device, Duration waited, uint64_t bytes, bool abandoned) override {
    if (!total_.device) total_.device = device.shared_from_this();
    has_called_ = true;
    waited_ += waited;
    total_.waited += waited;
    total_.bytes += bytes;
    total_.abandoned = total_.abandoned || abandoned;
  }

 private:
  PeerRound& round_;
  const Mode mode_;
  Total& total_;
  Supervisor* const outer_;
  bool has_called_ = false;
  Duration waited_{};
};

PeerRound::~PeerRound() {
  for (const Total& total : totals_) {
    if (!total.device) continue;
    std::vector<Duration> others;
    for (const Total& other : totals_) {
      if (other.device && &other != &total && !other.abandoned) others.push_back(other.waited);
    }
    const auto peers_waited = others.empty() ? std::nullopt : std::optional(MedianOf(others));
    total.device->Judge({total.waited, total.bytes, total.abandoned, peers_waited,
                         std::min(patience_, total.device->timeout() / 2)});
  }
}

void PeerRound::Run(std::span<const uint32_t> peers, Mode mode,
                    const std::function<void(uint32_t)>& body) {
  {
    const MutexLock lock(mutex_);
    running_ = peers.size();
    finished_.clear();
  }
  executor_.ParallelFor(peers.size(), [&](size_t i) {
    const Peer peer(*this, mode, totals_[peers[i]]);
    body(peers[i]);
  });
}

void PeerRound::RunAll(Mode mode, const std::function<void(uint32_t)>& body) {
  std::vector<uint32_t> peers(totals_.size());
  std::iota(peers.begin(), peers.end(), 0);
  Run(peers, mode, body);
}

void PeerRound::Leave() { DeviceWatch::Supervisor::Install(nullptr); }

}  // namespace archivefs
