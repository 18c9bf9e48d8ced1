#include "client/files/byte_source.h"

#define ZLIB_CONST
#include <fcntl.h>
#include <lzma.h>
#include <unistd.h>
#include <zlib.h>
#include <zstd.h>

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <cstring>
#include <new>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"

namespace factord::files {
namespace {

using namespace std::string_view_literals;  // NOLINT(google-build-using-namespace)

constexpr std::size_t kChunkBytes = std::size_t{1} << 17;

class FileSource : public ByteSource {
 public:
  explicit FileSource(int descriptor) : descriptor_(descriptor) {}
  ~FileSource() override { close(descriptor_); }

  absl::StatusOr<std::size_t> Read(std::span<char> out) override {
    for (;;) {
      const ssize_t count = read(descriptor_, out.data(), out.size());
      if (count >= 0) return count;
      if (errno != EINTR) {
        return absl::InvalidArgumentError(absl::StrCat("cannot read: ", std::strerror(errno)));
      }
    }
  }

 private:
  int descriptor_;
};

// A source whose next bytes can be looked at before they are taken, which a pipe does not offer.
class Lookahead : public ByteSource {
 public:
  explicit Lookahead(std::unique_ptr<ByteSource> source)
      : source_(std::move(source)), buffer_(kChunkBytes) {}

  // At least `least` bytes, unless the source ends first.
  absl::StatusOr<std::string_view> Peek(std::size_t least) {
    while (pending_.size() < least && !ended_) {
      const std::size_t kept = pending_.size();
      std::copy(pending_.begin(), pending_.end(), buffer_.begin());
      const absl::StatusOr<std::size_t> count = source_->Read(std::span(buffer_).subspan(kept));
      if (!count.ok()) return count.status();
      ended_ = *count == 0;
      pending_ = {buffer_.data(), kept + *count};
    }
    return pending_;
  }

  void Skip(std::size_t count) { pending_.remove_prefix(count); }

  absl::StatusOr<std::size_t> Read(std::span<char> out) override {
    if (pending_.empty()) return ended_ ? 0 : source_->Read(out);
    const std::size_t count = pending_.copy(out.data(), out.size());
    Skip(count);
    return count;
  }

 private:
  std::unique_ptr<ByteSource> source_;
  std::vector<char> buffer_;
  std::string_view pending_;
  bool ended_ = false;
};

// Feeds a library's decoder. Streams may be concatenated, as parallel compressors write them.
class Decompressor : public ByteSource {
 public:
  absl::StatusOr<std::size_t> Read(std::span<char> out) final {
    for (;;) {
      const absl::StatusOr<std::string_view> in = source_->Peek(1);
      if (!in.ok()) return in.status();
      if (in->empty() && complete_) return 0;
      const Step step = Decode(*in, out);
      if (step.error != nullptr) {
        return absl::InvalidArgumentError(
            absl::StrCat("the ", format_, " data is corrupt (", step.error, ")"));
      }
      source_->Skip(step.consumed);
      complete_ = step.complete;
      if (step.produced > 0) return step.produced;
      if (in->empty() && !complete_) {
        return absl::InvalidArgumentError(absl::StrCat("the ", format_, " data is truncated"));
      }
    }
  }

 protected:
  struct Step {
    std::size_t consumed = 0;
    std::size_t produced = 0;
    // A stream ends here, with its checksum verified.
    bool complete = false;
    const char* error = nullptr;
  };

  Decompressor(std::unique_ptr<Lookahead> source, const char* format)
      : source_(std::move(source)), format_(format) {}

  // `in` is empty at the end of the source.
  virtual Step Decode(std::string_view in, std::span<char> out) = 0;
  bool complete() const { return complete_; }

 private:
  std::unique_ptr<Lookahead> source_;
  const char* format_;
  bool complete_ = false;
};

// zlib and liblzma name the fields of their streams alike.
template <typename Stream>
void SetBuffers(Stream& stream, std::string_view in, std::span<char> out) {
  stream.next_in = reinterpret_cast<const std::uint8_t*>(in.data());
  stream.avail_in = in.size();
  stream.next_out = reinterpret_cast<std::uint8_t*>(out.data());
  stream.avail_out = out.size();
}

class GzipSource : public Decompressor {
 public:
  explicit GzipSource(std::unique_ptr<Lookahead> source) : Decompressor(std::move(source), "gzip") {
    if (inflateInit2(&stream_, MAX_WBITS + 16) != Z_OK) throw std::bad_alloc();
  }
  ~GzipSource() override { inflateEnd(&stream_); }

 private:
  Step Decode(std::string_view in, std::span<char> out) override {
    if (complete()) inflateReset(&stream_);
    SetBuffers(stream_, in, out);
    const int result = inflate(&stream_, Z_NO_FLUSH);
    if (result != Z_OK && result != Z_STREAM_END && result != Z_BUF_ERROR) {
      return {.error = stream_.msg != nullptr ? stream_.msg : zError(result)};
    }
    return {in.size() - stream_.avail_in, out.size() - stream_.avail_out, result == Z_STREAM_END};
  }

  z_stream stream_{};
};

class XzSource : public Decompressor {
 public:
  explicit XzSource(std::unique_ptr<Lookahead> source) : Decompressor(std::move(source), "xz") {
    // Eight times what the strongest preset needs.
    constexpr std::uint64_t kMemoryLimit = std::uint64_t{512} << 20;
    if (lzma_stream_decoder(&stream_, kMemoryLimit, LZMA_CONCATENATED) != LZMA_OK) {
      throw std::bad_alloc();
    }
  }
  ~XzSource() override { lzma_end(&stream_); }

 private:
  Step Decode(std::string_view in, std::span<char> out) override {
    SetBuffers(stream_, in, out);
    const lzma_ret result = lzma_code(&stream_, in.empty() ? LZMA_FINISH : LZMA_RUN);
    if (result == LZMA_MEMLIMIT_ERROR) return {.error = "its dictionary exceeds 512 MiB"};
    if (result != LZMA_OK && result != LZMA_STREAM_END && result != LZMA_BUF_ERROR) {
      return {.error = "a check failed"};
    }
    return {in.size() - stream_.avail_in, out.size() - stream_.avail_out,
            result == LZMA_STREAM_END};
  }

  lzma_stream stream_{};
};

class ZstdSource : public Decompressor {
 public:
  explicit ZstdSource(std::unique_ptr<Lookahead> source)
      : Decompressor(std::move(source), "zstd"), stream_(ZSTD_createDStream()) {
    if (stream_ == nullptr) throw std::bad_alloc();
  }
  ~ZstdSource() override { ZSTD_freeDStream(stream_); }

 private:
  Step Decode(std::string_view in, std::span<char> out) override {
    ZSTD_inBuffer from{in.data(), in.size(), 0};
    ZSTD_outBuffer to{out.data(), out.size(), 0};
    const std::size_t result = ZSTD_decompressStream(stream_, &to, &from);
    if (ZSTD_isError(result)) return {.error = ZSTD_getErrorName(result)};
    return {from.pos, to.pos, result == 0};
  }

  ZSTD_DStream* stream_;
};

struct Encoding {
  std::size_t unit_bytes = 1;
  bool big_endian = false;
  std::size_t mark_bytes = 0;
};

// Narrows UTF-16 or UTF-32 to a byte a code unit. Only ASCII has a meaning in our formats, so all
// else becomes '?', which keeps the columns of fixed-width lines.
class WideTextSource : public ByteSource {
 public:
  WideTextSource(std::unique_ptr<Lookahead> source, Encoding encoding)
      : source_(std::move(source)), encoding_(encoding) {}

  absl::StatusOr<std::size_t> Read(std::span<char> out) override {
    const std::size_t width = encoding_.unit_bytes;
    const absl::StatusOr<std::string_view> in = source_->Peek(width);
    if (!in.ok()) return in.status();
    if (!in->empty() && in->size() < width) {
      return absl::InvalidArgumentError("the file is truncated in the middle of a character");
    }
    const std::size_t count = std::min(out.size(), in->size() / width);
    for (std::size_t k = 0; k < count; ++k) {
      std::uint32_t unit = 0;
      for (std::size_t byte = 0; byte < width; ++byte) {
        const char next = (*in)[k * width + (encoding_.big_endian ? byte : width - 1 - byte)];
        unit = unit << 8 | static_cast<unsigned char>(next);
      }
      out[k] = unit < 0x80 ? static_cast<char>(unit) : '?';
    }
    source_->Skip(count * width);
    return count;
  }

 private:
  std::unique_ptr<Lookahead> source_;
  Encoding encoding_;
};

Encoding DetectEncoding(std::string_view head) {
  if (head.starts_with("\xEF\xBB\xBF")) return {1, false, 3};
  if (head.starts_with("\xFF\xFE\0\0"sv)) return {4, false, 4};
  if (head.starts_with("\0\0\xFE\xFF"sv)) return {4, true, 4};
  if (head.starts_with("\xFF\xFE")) return {2, false, 2};
  if (head.starts_with("\xFE\xFF")) return {2, true, 2};
  if (head.size() >= 4) {  // Without a mark, ASCII in UTF-16 shows as every other byte being zero.
    if (head[0] != 0 && head[1] == 0 && head[2] != 0 && head[3] == 0) return {2, false, 0};
    if (head[0] == 0 && head[1] != 0 && head[2] == 0 && head[3] != 0) return {2, true, 0};
  }
  return {};
}

constexpr std::size_t kTarMagicOffset = 257;

// What the content is, if it is a binary format that people mistake for one of ours.
const char* DetectForeignFormat(std::string_view head) {
  if (head.starts_with("BZh") && head.size() > 4 && head.substr(4).starts_with("1AY&SY")) {
    return "bzip2 data; pipe it through bzcat";
  }
  if (head.starts_with("PK\3\4")) return "a zip archive; unpack it first";
  if (head.starts_with("MATLAB 5.0 MAT") || head.starts_with("MATLAB 7.3 MAT")) {
    return "a MATLAB file; save the matrix as Matrix Market";
  }
  if (head.size() > kTarMagicOffset && head.substr(kTarMagicOffset).starts_with("ustar")) {
    return "a tar archive; unpack it first";
  }
  return nullptr;
}

absl::StatusOr<std::unique_ptr<ByteSource>> Decompress(std::unique_ptr<ByteSource> file) {
  auto source = std::make_unique<Lookahead>(std::move(file));
  const absl::StatusOr<std::string_view> head = source->Peek(6);
  if (!head.ok()) return head.status();
  if (head->starts_with("\x1F\x8B")) return std::make_unique<GzipSource>(std::move(source));
  if (head->starts_with("\xFD\x37zXZ\0"sv)) return std::make_unique<XzSource>(std::move(source));
  // The second is the skippable frame with which pzstd starts.
  if (head->starts_with("\x28\xB5\x2F\xFD") || head->starts_with("\x50\x2A\x4D\x18")) {
    return std::make_unique<ZstdSource>(std::move(source));
  }
  return source;
}

absl::StatusOr<std::unique_ptr<ByteSource>> DecodeText(std::unique_ptr<ByteSource> bytes) {
  auto source = std::make_unique<Lookahead>(std::move(bytes));
  const absl::StatusOr<std::string_view> head = source->Peek(2 * kTarMagicOffset);
  if (!head.ok()) return head.status();
  if (const char* format = DetectForeignFormat(*head)) {
    return absl::InvalidArgumentError(absl::StrCat("this is ", format));
  }
  const Encoding encoding = DetectEncoding(*head);
  source->Skip(encoding.mark_bytes);
  if (encoding.unit_bytes > 1) return std::make_unique<WideTextSource>(std::move(source), encoding);
  if (head->substr(0, kTarMagicOffset).find('\0') != std::string_view::npos) {
    return absl::InvalidArgumentError("this is binary data, not a text file");
  }
  return source;
}

}  // namespace

absl::StatusOr<std::unique_ptr<ByteSource>> OpenText(const std::string& path) {
  const int descriptor = path == "-" ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                                     : open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) {
    return absl::InvalidArgumentError(absl::StrCat("cannot open: ", std::strerror(errno)));
  }
  auto bytes = Decompress(std::make_unique<FileSource>(descriptor));
  if (!bytes.ok()) return bytes.status();
  return DecodeText(*std::move(bytes));
}

}  // namespace factord::files
