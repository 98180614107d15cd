//! A block of IPv4 addresses along a Hilbert curve, which keeps neighbours together.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use askama::Template;
use ipnet::Ipv4Net;

/// A square of `4^order` cells that covers a block.
#[derive(Clone, Copy)]
pub struct Grid {
    block: Ipv4Net,
    order: u8,
}

impl Grid {
    /// Covers at least `block`, with at most 65,536 cells, none of them smaller than a `/finest`.
    pub fn new(block: Ipv4Net, finest: u8) -> Self {
        let cell_length = finest.min(block.prefix_len() + 16).clamp(2, 32);
        // A square takes an even number of bits, so the block may have to grow.
        let order = cell_length
            .saturating_sub(block.prefix_len())
            .div_ceil(2)
            .max(1);
        let length = cell_length.saturating_sub(2 * order);
        Self {
            block: Ipv4Net::new(block.addr(), length).map_or(block, |block| block.trunc()),
            order,
        }
    }

    pub fn block(self) -> Ipv4Net {
        self.block
    }

    pub fn cell_length(self) -> u8 {
        self.block.prefix_len() + 2 * self.order
    }

    /// With larger cells if so few are filled that they would be specks.
    pub fn coarse_enough_for(self, filled: usize) -> Self {
        self.coarser(if filled < 2_000 { 6 } else { 8 })
    }

    /// The same block in no more than `4^order` cells.
    fn coarser(self, order: u8) -> Self {
        Self {
            order: order.min(self.order),
            ..self
        }
    }

    /// The cell that holds an address.
    pub fn cell(self, address: Ipv4Addr) -> Ipv4Net {
        Ipv4Net::new(address, self.cell_length()).map_or(self.block, |cell| cell.trunc())
    }

    fn position(self, cell: Ipv4Net) -> (u16, u16) {
        let index = (cell.addr() & self.block.hostmask()).to_bits() >> (32 - self.cell_length());
        fast_hilbert::h2xy(index, self.order)
    }

    /// Adds up the counts of the addresses in each cell.
    fn gather<const N: usize>(
        self,
        counts: &[(Ipv4Addr, [u64; N])],
    ) -> BTreeMap<Ipv4Net, [u64; N]> {
        let mut cells = BTreeMap::new();
        for (address, counts) in counts {
            let sums = cells.entry(self.cell(*address)).or_insert([0; N]);
            sums.iter_mut()
                .zip(counts)
                .for_each(|(sum, count)| *sum += count);
        }
        cells
    }

    fn outline(self, cell: Ipv4Net, label: String) -> Outline {
        let (x, y) = self.position(cell);
        let size = 100.0 / f64::from(1 << self.order);
        Outline {
            x: f64::from(x) * size,
            y: f64::from(y) * size,
            size,
            label,
        }
    }
}

/// One way to shade the cells.
pub enum Shading {
    /// By the count at this index.
    Count(usize),
    /// By the first count as a share of the second.
    Share(usize, usize),
}

/// Maps of the same grid, side by side.
#[derive(Template)]
#[template(path = "map.html")]
pub struct Map {
    side: u32,
    layers: Vec<Layer>,
    labels: Vec<Outline>,
    tooltips: Vec<Outline>,
}

struct Layer {
    title: String,
    /// Each shade in use, with its legend and one path for all its cells, which keeps a full map
    /// small.
    shades: Vec<(usize, String, String)>,
}

/// In percent of the map.
struct Outline {
    x: f64,
    y: f64,
    size: f64,
    label: String,
}

impl Map {
    /// `describe` words the counts of a block for its tooltip.
    pub fn new<const N: usize>(
        grid: Grid,
        counts: &[(Ipv4Addr, [u64; N])],
        layers: &[(&str, Shading)],
        describe: impl Fn([u64; N]) -> String,
    ) -> Self {
        let cells = grid.gather(counts);
        let labelled = grid.coarser(2);
        let described = grid.coarser(4);
        let blocks = labelled
            .block
            .subnets(labelled.cell_length())
            .into_iter()
            .flatten();
        let tooltip =
            |(cell, counts)| described.outline(cell, format!("{cell}: {}", describe(counts)));
        Self {
            side: 1 << grid.order,
            layers: layers
                .iter()
                .map(|(title, shading)| Layer::new(title, shading, grid, &cells))
                .collect(),
            labels: blocks
                .map(|block| labelled.outline(block, block.to_string()))
                .collect(),
            tooltips: described.gather(counts).into_iter().map(tooltip).collect(),
        }
    }
}

impl Layer {
    fn new<const N: usize>(
        title: &str,
        shading: &Shading,
        grid: Grid,
        cells: &BTreeMap<Ipv4Net, [u64; N]>,
    ) -> Self {
        let (legend, floors) = match *shading {
            Shading::Count(index) => count_scale(
                cells
                    .values()
                    .map(|counts| counts[index])
                    .max()
                    .unwrap_or(0),
            ),
            Shading::Share(..) => (
                [
                    "none",
                    "under 25%",
                    "25% to 50%",
                    "50% to 75%",
                    "75% or more",
                ]
                .map(String::from)
                .to_vec(),
                vec![0.0, f64::MIN_POSITIVE, 0.25, 0.5, 0.75],
            ),
        };
        let mut paths = vec![String::new(); floors.len()];
        for (&cell, counts) in cells {
            let value = match *shading {
                Shading::Count(index) => Some(counts[index] as f64),
                Shading::Share(part, whole) => {
                    crate::text::share(counts[part] as f64, counts[whole] as f64)
                }
            };
            if let Some(shade) =
                value.and_then(|value| floors.iter().rposition(|&floor| value >= floor))
            {
                let (x, y) = grid.position(cell);
                paths[shade] += &format!("M{x} {y}h1");
            }
        }
        // A short scale takes the strongest shades.
        let shades = (SHADES - floors.len()..).zip(legend).zip(paths);
        Self {
            title: title.into(),
            shades: shades
                .map(|((shade, label), path)| (shade, label, path))
                .collect(),
        }
    }
}

const SHADES: usize = 5;

/// Ranges that grow by a constant factor up to the highest count: their names, and where each
/// starts.
fn count_scale(highest: u64) -> (Vec<String>, Vec<f64>) {
    let bound = |shade: usize| {
        ((highest + 1) as f64)
            .powf(shade as f64 / SHADES as f64)
            .round() as u64
    };
    let mut bounds: Vec<u64> = (0..=SHADES).map(bound).collect();
    bounds.dedup();
    let range = |pair: &[u64]| match [pair[0], pair[1] - 1].map(crate::text::grouped) {
        [low, high] if low == high => (low, pair[0] as f64),
        [low, high] => (format!("{low} to {high}"), pair[0] as f64),
    };
    bounds.windows(2).map(range).unzip()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grid_is_square_and_no_finer_than_asked() {
        for (block, finest, covered, cell_length) in [
            ("0.0.0.0/0", 32, "0.0.0.0/0", 16),
            ("10.0.2.0/23", 32, "10.0.0.0/22", 32),
            ("10.0.0.0/16", 24, "10.0.0.0/16", 24),
            ("10.0.1.7/32", 24, "10.0.0.0/22", 24),
            ("10.0.1.7/32", 32, "10.0.1.4/30", 32),
        ] {
            let grid = Grid::new(block.parse().unwrap(), finest);
            assert_eq!(
                (grid.block.to_string().as_str(), grid.cell_length()),
                (covered, cell_length)
            );
        }
    }

    #[test]
    fn a_cell_lies_inside_the_label_of_its_block() {
        for (block, cell) in [
            ("0.0.0.0/0", "200.7.0.0/16"),
            ("10.0.0.0/22", "10.0.1.9/32"),
        ] {
            let grid = Grid::new(block.parse().unwrap(), 32);
            let cell = cell.parse::<Ipv4Net>().unwrap();
            let labelled = grid.coarser(2);
            let inner = grid.outline(cell, String::new());
            let outer = labelled.outline(labelled.cell(cell.addr()), String::new());
            assert!(
                [inner.x - outer.x, inner.y - outer.y]
                    .iter()
                    .all(|offset| (0.0..outer.size).contains(offset))
            );
        }
    }

    #[test]
    fn count_ranges_leave_no_gap() {
        assert_eq!(count_scale(1).0, ["1"]);
        assert_eq!(
            count_scale(242).0,
            ["1 to 2", "3 to 8", "9 to 26", "27 to 80", "81 to 242"]
        );
    }
}
