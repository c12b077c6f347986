#include "base/text.h"

#include <fmt/core.h>

#include <array>
#include <charconv>
#include <ctime>

namespace archivefs {
namespace {

// The length of the printable UTF-8 character that starts `text`, or 0.
size_t PrintableLength(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text[0]);
  if (lead < 0x80) return lead >= 0x20 && lead != 0x7f ? 1 : 0;
  if (lead < 0xc2 || lead > 0xf4) return 0;
  const size_t length = lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
  if (text.size() < length) return 0;
  uint32_t point = lead & (0x7fU >> length);
  for (size_t i = 1; i < length; ++i) {
    const auto next = static_cast<unsigned char>(text[i]);
    if ((next & 0xc0) != 0x80) return 0;
    point = point << 6 | (next & 0x3fU);
  }
  constexpr std::array<uint32_t, 5> kLeast = {0, 0, 0xa0, 0x800, 0x10000};  // Skips C1 controls.
  const bool surrogate = point >= 0xd800 && point <= 0xdfff;
  const bool reorders_text =
      (point >= 0x202a && point <= 0x202e) || (point >= 0x2066 && point <= 0x2069);
  return point < kLeast[length] || point > 0x10ffff || surrogate || reorders_text ? 0 : length;
}

std::string Escape(std::string_view bytes, bool double_backslashes) {
  std::string text;
  while (!bytes.empty()) {
    const size_t length = PrintableLength(bytes);
    if (length == 0) text += fmt::format("\\x{:02x}", static_cast<unsigned char>(bytes[0]));
    if (double_backslashes && bytes[0] == '\\') text += '\\';
    text += bytes.substr(0, length);
    bytes.remove_prefix(length == 0 ? 1 : length);
  }
  return text;
}

}  // namespace

std::string EscapeControls(std::string_view bytes) { return Escape(bytes, false); }

std::string Printable(std::string_view bytes) { return Escape(bytes, true); }

std::optional<std::string> ParsePrintable(std::string_view text) {
  std::string bytes;
  while (!text.empty()) {
    if (text.starts_with("\\x") && text.size() >= 4) {
      unsigned char byte = 0;
      if (std::from_chars(&text[2], text.data() + 4, byte, 16).ptr != text.data() + 4) return {};
      bytes += static_cast<char>(byte);
      text.remove_prefix(4);
      continue;
    }
    if (text[0] == '\\' && !text.starts_with("\\\\")) return {};
    bytes += text[0];
    text.remove_prefix(text[0] == '\\' ? 2 : 1);
  }
  return bytes;
}

std::string FormatBytes(uint64_t bytes) {
  if (bytes < 1024) return fmt::format("{} B", bytes);
  constexpr std::array kUnits = {"KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
  double value = static_cast<double>(bytes) / 1024;
  size_t unit = 0;
  for (; value >= 1023.95; ++unit) value /= 1024;
  return fmt::format("{:.1f} {}", value, kUnits.at(unit));
}

std::string FormatDuration(Duration duration) {
  const int64_t s = std::chrono::round<std::chrono::seconds>(duration).count();
  const auto pair = [](int64_t major, const char* unit, int64_t minor, const char* minor_unit) {
    if (minor == 0) return fmt::format("{} {}", major, unit);
    return fmt::format("{} {} {} {}", major, unit, minor, minor_unit);
  };
  if (s < 60) return fmt::format("{} s", s);
  if (s < 3600) return pair(s / 60, "min", s % 60, "s");
  if (s < 86400) return pair(s / 3600, "h", s % 3600 / 60, "min");
  return pair(s / 86400, "d", s % 86400 / 3600, "h");
}

std::string FormatTime(Timestamp time) {
  const time_t seconds = time.seconds;
  tm parts{};
  std::array<char, 64> text{};
  if (gmtime_r(&seconds, &parts) == nullptr) return fmt::format("@{}", time.seconds);
  return {text.data(), strftime(text.data(), text.size(), "%F %T UTC", &parts)};
}

}  // namespace archivefs
