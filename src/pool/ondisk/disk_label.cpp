#include "pool/ondisk/disk_label.h"

#include "base/coding.h"

namespace archivefs {
namespace {
constexpr std::string_view kDiskLabelMagic = "AFSDISKL";
constexpr uint32_t kFirstLabelVersionWithToken = 2;
}  // namespace

std::string EncodeDiskLabel(const DiskLabel& label) {
  Encoder body;
  body.PutBytes(label.pool.bytes).Put(Raw(label.disk)).Put(Raw(label.group)).PutString(label.name);
  body.Put(label.token);
  return EncodeFrame(kDiskLabelMagic, CurrentVersions().disk_label, body.str());
}

Result<DiskLabel> DecodeDiskLabel(Bytes bytes) {
  const Frame frame = TRY(DecodeFrame(kDiskLabelMagic, CurrentVersions().disk_label, bytes));
  Decoder body(frame.body);
  DiskLabel label{body.GetPoolId(), DiskId{body.Get<uint32_t>()}, GroupId{body.Get<uint32_t>()},
                  std::string(body.GetString())};
  if (frame.version >= kFirstLabelVersionWithToken) label.token = body.Get<uint64_t>();
  if (!body.ok()) return Fail(Code::kCorrupt, "it is cut short");
  return label;
}

}  // namespace archivefs
