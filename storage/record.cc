#include "storage/record.h"

#include <algorithm>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"

namespace factord::storage {

void PutExtent(std::string& out, const Extent& extent) {
  PutNumber(out, extent.offset);
  PutNumber(out, extent.size);
  PutNumber(out, extent.checksum);
}

Extent GetExtent(Decoder& decoder) { return {decoder.Size(), decoder.Size(), decoder.Number()}; }

std::string EncodeRecord(const Record& record) {
  const EntryInfo& info = record.info;
  std::string out;
  PutString(out, info.id.tenant);
  PutNumber(out, static_cast<std::uint64_t>(info.id.kind));
  PutString(out, info.id.key);
  PutNumber(out, info.names.size());
  for (const std::string& name : info.names) PutString(out, name);
  PutString(out, info.annotation);
  for (const Offset number :
       {info.created, info.last_used, info.disk_bytes, record.catalog_bytes}) {
    PutNumber(out, number);
  }
  PutNumber(out, record.parts);
  PutNumber(out, record.panels);
  for (const auto& [section, extent] : record.sections) {
    PutNumber(out, static_cast<std::uint64_t>(section));
    PutExtent(out, extent);
  }
  return out;
}

absl::StatusOr<Record> DecodeRecord(std::string_view bytes) {
  Decoder decoder(bytes);
  Record record;
  EntryInfo& info = record.info;
  info.id.tenant = decoder.String();
  info.id.kind = static_cast<EntryKind>(decoder.Number());
  info.id.key = decoder.String();
  for (std::uint64_t count = decoder.Number(); count > 0 && decoder.ok(); --count) {
    info.names.emplace_back(decoder.String());
  }
  info.annotation = decoder.String();
  for (Offset* number : {&info.created, &info.last_used, &info.disk_bytes, &record.catalog_bytes}) {
    *number = decoder.Size();
  }
  record.parts = decoder.Number();
  record.panels = decoder.Number();
  while (decoder.more()) {
    const auto section = static_cast<Section>(decoder.Number());
    record.sections[section] = GetExtent(decoder);
  }
  if (!decoder.ok()) return absl::DataLossError("a record of the catalog is malformed");
  return record;
}

std::string KeyPrefix(KeyClass key_class) { return {static_cast<char>(key_class)}; }

std::string KeyPrefix(KeyClass key_class, std::string_view tenant) {
  std::string key = KeyPrefix(key_class);
  PutString(key, tenant);
  return key;
}

std::string EntryKey(KeyClass key_class, const EntryId& id) {
  return KeyPrefix(key_class, id.tenant) + static_cast<char>(id.kind) + id.key;
}

std::string NameKey(std::string_view tenant, std::string_view name) {
  return KeyPrefix(KeyClass::kName, tenant).append(name);
}

std::string AgeKey(const EntryInfo& info) {
  std::string time;
  PutNumber(time, info.last_used);
  std::ranges::reverse(time);  // Big-endian numbers sort as bytes.
  return KeyPrefix(KeyClass::kAge) + time + EntryKey(KeyClass::kRecord, info.id);
}

std::string Describe(const EntryInfo& info) {
  const char* kind = info.id.kind == EntryKind::kAnalysis ? "analysis " : "factor ";
  if (!info.names.empty()) return absl::StrCat(kind, "\"", absl::CEscape(info.names[0]), "\"");
  return kind + absl::BytesToHexString(info.id.key.substr(0, 8));
}

}  // namespace factord::storage
