#include "config/encoding.h"

#include <iconv.h>

#include <algorithm>
#include <cstdint>

namespace archivefs {
namespace {

using namespace std::string_view_literals;

const char* DetectEncoding(std::string_view bytes) {
  if (bytes.starts_with("\xff\xfe\0\0"sv)) return "UTF-32LE";
  if (bytes.starts_with("\0\0\xfe\xff"sv)) return "UTF-32BE";
  if (bytes.starts_with("\xff\xfe")) return "UTF-16LE";
  if (bytes.starts_with("\xfe\xff")) return "UTF-16BE";
  // TOML starts with an ASCII character, whose other half in UTF-16 is zero.
  if (bytes.size() >= 2 && bytes[0] != 0 && bytes[1] == 0) return "UTF-16LE";
  if (bytes.size() >= 2 && bytes[0] == 0 && bytes[1] != 0) return "UTF-16BE";
  return "UTF-8";
}

struct Conversion {
  std::string text;  // Up to the first bytes that were wrong.
  bool complete = false;
};

Conversion ConvertToUtf8(std::string_view bytes, const char* encoding) {
  Conversion conversion;
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<intptr_t>(converter) == -1) return conversion;
  conversion.text.resize(bytes.size() * 2);
  char* in = const_cast<char*>(bytes.data());
  char* out = conversion.text.data();
  size_t in_left = bytes.size();
  size_t out_left = conversion.text.size();
  iconv(converter, &in, &in_left, &out, &out_left);
  iconv_close(converter);
  conversion.text.resize(conversion.text.size() - out_left);
  conversion.complete = in_left == 0;
  return conversion;
}

}  // namespace

Result<std::string> DecodeText(std::string_view bytes, std::string_view name) {
  const char* encoding = DetectEncoding(bytes);
  auto [text, complete] = ConvertToUtf8(bytes, encoding);
  for (size_t i = 0; i < text.size(); ++i) {
    if (text[i] == '\r' && text[i + 1] != '\n') text[i] = '\n';
  }
  if (!complete) {
    // A legacy code page cannot be told from the bytes, and a wrong guess would change a path.
    return Fail(Code::kInvalid, "{}:{}: this line is not {} text; save the file as UTF-8", name,
                std::count(text.begin(), text.end(), '\n') + 1, encoding);
  }
  constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
  size_t start = 0;
  while (std::string_view(text).substr(start).starts_with(kByteOrderMark)) {
    start += kByteOrderMark.size();
  }
  return text.substr(start);
}

bool IsUtf8(std::string_view bytes) { return ConvertToUtf8(bytes, "UTF-8").complete; }

}  // namespace archivefs
