//! Rows as a Parquet file, in constant memory. A thread of its own encodes and packs them.

use std::fs::File;
use std::iter::repeat_n;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::JoinHandle;

use anyhow::{Result, anyhow};
use bytes::Bytes;
use parquet::basic::{
    Compression, Encoding, LogicalType, Repetition, TimeUnit, Type as Physical, ZstdLevel,
};
use parquet::column::writer::ColumnWriter;
use parquet::data_type::ByteArray;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::types::Type;
use serde_json::json;

use super::{Cell, Kind};

/// How much memory a row group takes before it is encoded. Two are held at a time.
const GROUP_BYTES: usize = 10 << 20;
/// What a cell takes beside its text.
const CELL_BYTES: usize = 10;
/// How many strings are handed to the encoder at once. Any short period divides it.
const BATCH: usize = 840;

/// A file that is being written. Every column may be null, and a list is text with spaces in it.
pub struct ParquetFile {
    group: Vec<Values>,
    group_bytes: usize,
    rows: u64,
    groups: SyncSender<Vec<Values>>,
    encoder: JoinHandle<Result<()>>,
}

/// Some rows of one column.
#[derive(Default)]
pub struct Values {
    /// For each row, 1 if it has a value.
    levels: Vec<i16>,
    /// Numbers and times, the bits of reals, or the length of each string in `bytes`.
    numbers: Vec<i64>,
    bytes: Vec<u8>,
}

impl ParquetFile {
    pub fn new(file: File, columns: &[(&str, Kind)]) -> Result<Self> {
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::ZSTD(ZstdLevel::try_new(1)?))
            .set_key_value_metadata(Some(vec![types_for_pandas(columns)]))
            .set_statistics_enabled(EnabledStatistics::None)
            .set_dictionary_page_size_limit(32 << 10);
        for &(name, _) in columns
            .iter()
            .filter(|(_, kind)| matches!(kind, Kind::Integer | Kind::Time))
        {
            properties = properties
                .set_column_dictionary_enabled(name.into(), false)
                .set_column_encoding(name.into(), Encoding::DELTA_BINARY_PACKED);
        }
        let fields = columns
            .iter()
            .map(|&(name, kind)| field(name, kind).map(Arc::new));
        let schema = Type::group_type_builder("schema").with_fields(fields.collect::<Result<_>>()?);
        let writer =
            SerializedFileWriter::new(file, schema.build()?.into(), properties.build().into())?;
        let (groups, received) = sync_channel(0);
        Ok(Self {
            group: columns.iter().map(|_| Values::default()).collect(),
            group_bytes: 0,
            rows: 0,
            groups,
            encoder: std::thread::Builder::new().spawn(|| encode(writer, received))?,
        })
    }

    /// Each row needs a cell of the right kind in each column. To move the cell here would take longer
    /// than to store it.
    #[inline]
    pub fn push(&mut self, column: usize, cell: &Cell) {
        self.group_bytes += self.group[column].push(cell);
    }

    /// As [`Self::push`], for several rows that have the same whole number.
    pub fn push_repeated(&mut self, column: usize, number: i64, count: usize) {
        let values = &mut self.group[column];
        values.levels.extend(repeat_n(1, count));
        values.numbers.extend(repeat_n(number, count));
        self.group_bytes += CELL_BYTES * count;
    }

    /// As [`Self::push`], for several rows at once.
    pub fn push_all(&mut self, column: usize, more: &Values) {
        let values = &mut self.group[column];
        values.levels.extend_from_slice(&more.levels);
        values.numbers.extend_from_slice(&more.numbers);
        values.bytes.extend_from_slice(&more.bytes);
        self.group_bytes += CELL_BYTES * more.levels.len() + more.bytes.len();
    }

    /// An error of the disk shows in [`Self::finish`].
    pub fn end_rows(&mut self, count: usize) {
        self.rows += count as u64;
        if self.group_bytes >= GROUP_BYTES {
            self.end_group();
        }
    }

    fn end_group(&mut self) {
        let next = self.group.iter().map(Values::with_room_of).collect();
        // The encoder stops only at an error, which `finish` gives.
        let _ = self.groups.send(std::mem::replace(&mut self.group, next));
        self.group_bytes = 0;
    }

    /// Returns the number of rows.
    pub fn finish(mut self) -> Result<u64> {
        if self.group_bytes > 0 {
            self.end_group();
        }
        drop(self.groups);
        self.encoder
            .join()
            .map_err(|_| anyhow!("the Parquet encoder failed"))??;
        Ok(self.rows)
    }
}

fn field(name: &str, kind: Kind) -> Result<Type> {
    let (physical, logical) = match kind {
        Kind::Boolean => (Physical::BOOLEAN, None),
        Kind::Integer => (Physical::INT64, None),
        Kind::Real => (Physical::DOUBLE, None),
        Kind::Time => (
            Physical::INT64,
            Some(LogicalType::timestamp(true, TimeUnit::MICROS)),
        ),
        Kind::Bytes => (Physical::BYTE_ARRAY, None),
        Kind::Text | Kind::Words | Kind::Json => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
    };
    let field = Type::primitive_type_builder(name, physical).with_logical_type(logical);
    Ok(field.with_repetition(Repetition::OPTIONAL).build()?)
}

/// Without this, pandas turns whole numbers into reals wherever one of them is null.
fn types_for_pandas(columns: &[(&str, Kind)]) -> KeyValue {
    let columns = columns.iter().filter_map(|&(name, kind)| {
        let [plain, nullable] = match kind {
            Kind::Integer => ["int64", "Int64"],
            Kind::Boolean => ["bool", "boolean"],
            _ => return None,
        };
        Some(json!({"name": name, "field_name": name, "pandas_type": plain, "numpy_type": nullable, "metadata": null}))
    });
    let types =
        json!({"index_columns": [], "column_indexes": [], "columns": Vec::from_iter(columns)});
    KeyValue::new("pandas".into(), types.to_string())
}

fn encode(mut writer: SerializedFileWriter<File>, groups: Receiver<Vec<Values>>) -> Result<()> {
    for group in groups {
        let mut columns = writer.next_row_group()?;
        for values in group {
            if let Some(mut column) = columns.next_column()? {
                values.encode(column.untyped())?;
                column.close()?;
            }
        }
        columns.close()?;
    }
    writer.close()?;
    Ok(())
}

impl Values {
    fn with_room_of(other: &Self) -> Self {
        Self {
            levels: Vec::with_capacity(other.levels.len()),
            numbers: Vec::with_capacity(other.numbers.len()),
            bytes: Vec::with_capacity(other.bytes.len() + other.bytes.len() / 16),
        }
    }

    /// Returns how much memory the cell takes.
    #[inline]
    pub fn push(&mut self, cell: &Cell) -> usize {
        let before = self.bytes.len();
        let mut keep = |bytes: &[u8]| {
            self.bytes.extend_from_slice(bytes);
            bytes.len() as i64
        };
        let number = match cell {
            Cell::Null | Cell::Absent => None,
            Cell::Boolean(value) => Some((*value).into()),
            Cell::Number(number) if number.is_f64() => {
                number.as_f64().map(|real| real.to_bits() as i64)
            }
            Cell::Number(number) => number.as_i64(),
            Cell::Time(time) => Some(*time),
            Cell::Bytes(bytes) => Some(keep(bytes)),
            Cell::Text(text) => Some(keep(text.as_bytes())),
            Cell::Words(_) | Cell::Json(_) => cell.text().map(|text| keep(text.as_bytes())),
        };
        self.levels.push(number.is_some().into());
        if let Some(number) = number {
            self.numbers.push(number);
        }
        CELL_BYTES + self.bytes.len() - before
    }

    fn encode(mut self, column: &mut ColumnWriter) -> Result<()> {
        let (levels, numbers) = (Some(&*self.levels), self.numbers.iter());
        match column {
            ColumnWriter::BoolColumnWriter(column) => {
                column.write_batch(&Vec::from_iter(numbers.map(|&bit| bit == 1)), levels, None)?;
            }
            ColumnWriter::DoubleColumnWriter(column) => {
                let reals = numbers.map(|&bits| f64::from_bits(bits as u64));
                column.write_batch(&Vec::from_iter(reals), levels, None)?;
            }
            ColumnWriter::Int64ColumnWriter(column) => {
                _ = column.write_batch(&self.numbers, levels, None)?
            }
            ColumnWriter::ByteArrayColumnWriter(column) => {
                // Empty strings get a real address. With a dangling one, glibc's memcmp is very slow.
                self.bytes.push(0);
                let (bytes, mut end) = (Bytes::from(self.bytes), 0);
                let mut spans = numbers.map(|&length| {
                    end += length as usize;
                    end - length as usize..end
                });
                let mut batch = vec![ByteArray::from(bytes.slice(..0)); BATCH];
                for levels in self.levels.chunks(BATCH) {
                    let batch = &mut batch[..levels.iter().filter(|&&level| level == 1).count()];
                    // Most strings repeat, and to compare one costs less than to share it anew.
                    for (string, span) in batch.iter_mut().zip(&mut spans) {
                        if *string.data() != bytes[span.clone()] {
                            string.set_data(bytes.slice(span));
                        }
                    }
                    column.write_batch(batch, Some(levels), None)?;
                }
            }
            _ => unreachable!("no field has another type"),
        }
        Ok(())
    }
}
