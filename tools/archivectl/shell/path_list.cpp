#include "archivectl/shell/path_list.h"

#include <poll.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <climits>
#include <string_view>

#include "base/bytes.h"

namespace archivefs {
namespace {

// A request has room for this much even if every byte is escaped and every path made longer.
constexpr size_t kListBytesAtOnce = 256 * kKiB;
constexpr size_t kListPathsAtOnce = 4096;

constexpr int kInterruptCheckMs = 100;

}  // namespace

Status PathList::Fill(const OpContext& op) {
  while (!ended_ && pending_.size() < kListBytesAtOnce) {
    TRY(op.CheckCancelled());
    pollfd input{STDIN_FILENO, POLLIN, 0};
    if (poll(&input, 1, kInterruptCheckMs) <= 0) continue;
    std::array<char, 16 * kKiB> bytes{};
    const ssize_t size = read(STDIN_FILENO, bytes.data(), bytes.size());
    if (size < 0 && (errno == EINTR || errno == EAGAIN)) continue;
    if (size < 0) return SystemError("cannot read standard input", errno);
    pending_.append(bytes.data(), static_cast<size_t>(size));
    ended_ = size == 0;
  }
  return {};
}

Result<bool> PathList::ReadSome(std::vector<std::string>& paths, const OpContext& op) {
  TRY(Fill(op));
  if (!separator_) separator_ = pending_.find('\0') == std::string::npos ? '\n' : '\0';
  std::string_view rest = pending_;
  while (!rest.empty() && paths.size() < kListPathsAtOnce) {
    const std::string_view path = rest.substr(0, rest.find(*separator_));
    if (path.size() >= PATH_MAX || path.find('\0') != std::string_view::npos) {
      return Fail(Code::kInvalid,
                  "standard input is not a list of paths, each ended by a newline or each by NUL");
    }
    if (path.size() == rest.size() && !ended_) break;
    if (!path.empty()) paths.emplace_back(path);
    rest.remove_prefix(std::min(rest.size(), path.size() + 1));
  }
  pending_.erase(0, pending_.size() - rest.size());
  return !ended_ || !pending_.empty();
}

}  // namespace archivefs
