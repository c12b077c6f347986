#include "spinmgr/device/host.h"

#include <fcntl.h>
#include <scsi/sg_pt.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <string>

#include "base/descriptor.h"
#include "base/text.h"
#include "spinmgr/device/abandonable.h"

namespace archivefs {
namespace {

constexpr size_t kSenseCapacity = 64;
constexpr Duration kErrorHandlerTime = 1min;  // What the kernel may add to a command's timeout.

void KeepFirst(std::vector<uint8_t>& bytes, int count) {
  bytes.resize(std::min(bytes.size(), static_cast<size_t>(std::max(count, 0))));
}

Result<ScsiReply> SendThroughSg(const Path& device, const ScsiCommand& command) {
  const std::string name = Printable(device.string());
  const Descriptor fd(open(device.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC));
  if (!fd.valid()) {
    const int error = errno;
    return SystemError("cannot open " + name, error);
  }
  const std::unique_ptr<sg_pt_base, void (*)(sg_pt_base*)> request(construct_scsi_pt_obj(),
                                                                   destruct_scsi_pt_obj);
  if (!request) return SystemError("cannot make a command for " + name, ENOMEM);

  ScsiReply reply{.sense = std::vector<uint8_t>(kSenseCapacity),
                  .data = std::vector<uint8_t>(command.read_length)};
  set_scsi_pt_cdb(request.get(), command.cdb.data(), static_cast<int>(command.cdb.size()));
  set_scsi_pt_sense(request.get(), reply.sense.data(), kSenseCapacity);
  if (command.read_length > 0) {
    set_scsi_pt_data_in(request.get(), reply.data.data(), command.read_length);
  }
  const auto seconds = std::chrono::ceil<std::chrono::seconds>(command.timeout).count();
  const int outcome = do_scsi_pt(request.get(), fd.get(), static_cast<int>(seconds), 0);
  if (outcome < 0) return SystemError("cannot send a command to " + name, -outcome);
  if (outcome == SCSI_PT_DO_TIMEOUT) return Fail(Code::kTimedOut, "{} did not answer", name);
  if (outcome != 0) return Fail(Code::kIo, "{} does not take SCSI commands", name);
  if (get_scsi_pt_result_category(request.get()) == SCSI_PT_RESULT_TRANSPORT_ERR) {
    return Fail(Code::kIo, "the link to {} reported error {:#x}; see the kernel's log", name,
                get_scsi_pt_transport_err(request.get()));
  }
  reply.status = static_cast<uint8_t>(get_scsi_pt_status_response(request.get()));
  KeepFirst(reply.sense, get_scsi_pt_sense_len(request.get()));
  KeepFirst(reply.data, command.read_length - get_scsi_pt_resid(request.get()));
  return reply;
}

class SystemHost final : public Host {
 public:
  SystemRoots Roots() override { return {}; }

  Result<ScsiReply> SendScsi(const Path& device, const ScsiCommand& command,
                             const std::stop_token& stop) override {
    return RunAbandonable<ScsiReply>("the command to " + Printable(device.string()),
                                     command.timeout + kErrorHandlerTime, stop,
                                     [device, command] { return SendThroughSg(device, command); });
  }

  Status SyncFileSystem(const Path& path, const std::stop_token& stop,
                        const std::function<bool()>& is_progressing) override {
    const std::string what = "syncing " + Printable(path.string());
    const auto sync = [path, what]() -> Status {
      const Descriptor fd(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
      if (!fd.valid() || syncfs(fd.get()) != 0) return SystemError(what, errno);
      return {};
    };
    return RunAbandonable<void>(what, kQuickCallLimit, stop, sync, is_progressing);
  }
};

}  // namespace

Host& Host::System() {
  static Host* const kHost = new SystemHost;
  return *kHost;
}

}  // namespace archivefs
