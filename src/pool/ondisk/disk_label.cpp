#include "pool/ondisk/disk_label.h"

#include "base/coding.h"

namespace archivefs {
namespace {
constexpr std::string_view kDiskLabelMagic = "AFSDISKL";
}  // namespace

std::string EncodeDiskLabel(const DiskLabel& label) {
  Encoder body;
  body.PutBytes(label.pool.bytes).Put(Raw(label.disk)).Put(Raw(label.group)).PutString(label.name);
  return EncodeFrame(kDiskLabelMagic, CurrentVersions().disk_label, body.str());
}

Result<DiskLabel> DecodeDiskLabel(Bytes bytes) {
  Decoder body(TRY(DecodeFrame(kDiskLabelMagic, CurrentVersions().disk_label, bytes)).body);
  const DiskLabel label{body.GetPoolId(), DiskId{body.Get<uint32_t>()},
                        GroupId{body.Get<uint32_t>()}, std::string(body.GetString())};
  if (!body.ok()) return Fail(Code::kCorrupt, "it is cut short");
  return label;
}

}  // namespace archivefs
