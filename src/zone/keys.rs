//! Signing keys.

use anyhow::{Result, anyhow};
use aws_lc_rs::digest::{SHA384, SHA512, digest};
use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rsa::{KeyPair, KeySize};
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING, ECDSA_P384_SHA384_FIXED_SIGNING, EcdsaKeyPair, Ed25519KeyPair,
};
use hickory_proto::dnssec::crypto::{EcdsaSigningKey, Ed25519SigningKey, signing_key_from_der};
use hickory_proto::dnssec::rdata::{DNSKEY, DNSSECRData, DS, RRSIG, SigInput};
use hickory_proto::dnssec::{Algorithm, DigestType, SigningKey, TBS};
use hickory_proto::rr::rdata::NULL;
use hickory_proto::rr::{DNSClass, Name, RData, Record, RecordType, SerialNumber};
use hickory_proto::serialize::binary::BinEncodable;
use rustls_pki_types::PrivateKeyDer;
use rustls_pki_types::pem::PemObject;

use super::rare_keys::RareKey;

pub const KEY_SIGNING: u16 = 257;
pub const ZONE_SIGNING: u16 = 256;

/// A key pair.
pub struct Key {
    private: Box<dyn SigningKey>,
    public: DNSKEY,
    /// The data of its DNSKEY record.
    pub data: RData,
    pub tag: u16,
    /// The private key as it was read, for deriving others.
    der: PrivateKeyDer<'static>,
}

/// When a signature holds, in seconds since 1970.
#[derive(Clone, Copy, Debug)]
pub struct Validity {
    pub from: i64,
    pub until: i64,
}

impl Validity {
    pub fn shifted(self, seconds: i64) -> Self {
        Self {
            from: self.from + seconds,
            until: self.until + seconds,
        }
    }
}

/// A new RSA key of 2,048 bits, as PKCS #8 in PEM.
pub fn generate_pem() -> Result<String> {
    let der = KeyPair::generate(KeySize::Rsa2048)
        .and_then(|key| key.as_der())
        .map_err(|_| anyhow!("cannot make an RSA key"))?;
    let lines: Vec<String> = der
        .as_ref()
        .chunks(48)
        .map(|line| data_encoding::BASE64.encode(line))
        .collect();
    Ok(format!(
        "-----BEGIN PRIVATE KEY-----\n{}\n-----END PRIVATE KEY-----\n",
        lines.join("\n")
    ))
}

impl Key {
    pub fn from_pem(pem: &[u8], flags: u16) -> Result<Self> {
        let der = PrivateKeyDer::from_pem_slice(pem)
            .map_err(|_| anyhow!("it is not a private key in PEM format"))?;
        let private = signing_key_from_der(&der, Algorithm::RSASHA256)
            .map_err(|_| anyhow!("it is not a usable RSA key"))?;
        Self::new(private, flags, der)
    }

    /// A key of another algorithm that is the same on every start and every server, and needs no
    /// file.
    pub fn derive(&self, algorithm: Algorithm) -> Result<Self> {
        self.derive_as(algorithm, "", KEY_SIGNING)
    }

    /// As [`Self::derive`], where each label gives another key. An RSA key is always this one.
    pub fn derive_as(&self, algorithm: Algorithm, label: &str, flags: u16) -> Result<Self> {
        let seed = [
            self.der.secret_der(),
            &[u8::from(algorithm)],
            label.as_bytes(),
        ];
        let seed = digest(&SHA384, &seed.concat());
        let elliptic = |curve, size: u8| {
            // An ECPrivateKey of RFC 5915 with only its version and its scalar.
            let der = [
                &[0x30, size + 5, 2, 1, 1, 4, size],
                &seed.as_ref()[..size.into()],
            ]
            .concat();
            EcdsaKeyPair::from_private_key_der(curve, &der)
                .map(|pair| EcdsaSigningKey::from_ecdsa(pair, algorithm))
        };
        let private: Box<dyn SigningKey> = match algorithm {
            Algorithm::ECDSAP256SHA256 => Box::new(elliptic(&ECDSA_P256_SHA256_FIXED_SIGNING, 32)?),
            Algorithm::ECDSAP384SHA384 => Box::new(elliptic(&ECDSA_P384_SHA384_FIXED_SIGNING, 48)?),
            Algorithm::ED25519 => Box::new(Ed25519SigningKey::from_ed25519(
                Ed25519KeyPair::from_seed_unchecked(&seed.as_ref()[..32])?,
            )),
            Algorithm::RSASHA256 | Algorithm::RSASHA512 => {
                signing_key_from_der(&self.der, algorithm)?
            }
            rare => Box::new(self.derive_rare(rare.into(), seed.as_ref())?),
        };
        Self::new(private, flags, self.der.clone_key())
    }

    /// The key with another protocol than 3, which makes it invalid (RFC 4034, section 2.1.2).
    pub fn with_protocol(self, protocol: u8) -> Result<Self> {
        let mut bytes = self.public.to_bytes()?;
        bytes[2] = protocol;
        Ok(Self {
            tag: DNSKEY::calculate_key_tag_internal(&bytes),
            data: RData::Unknown {
                code: RecordType::DNSKEY,
                rdata: NULL::with(bytes),
            },
            ..self
        })
    }

    fn derive_rare(&self, number: u8, seed: &[u8]) -> Result<RareKey> {
        let seed = digest(&SHA512, seed);
        let seed = seed.as_ref();
        match number {
            5 => RareKey::rsa_sha1(&self.der, self.private.to_public_key()?.into_inner()),
            16 => RareKey::ed448(seed[..57].try_into()?),
            18 => RareKey::ml_dsa_44(seed[..32].try_into()?),
            _ => Ok(RareKey::unassigned(number, &[number; 32])),
        }
    }

    fn new(private: Box<dyn SigningKey>, flags: u16, der: PrivateKeyDer<'static>) -> Result<Self> {
        let public = DNSKEY::with_flags(flags, private.to_public_key()?);
        Ok(Self {
            tag: public.calculate_key_tag()?,
            data: RData::DNSSEC(DNSSECRData::DNSKEY(public.clone())),
            private,
            public,
            der,
        })
    }

    pub fn ds(&self, zone: &Name, digest_type: DigestType) -> Result<DS> {
        let digest = self.public.to_digest(zone, digest_type)?;
        Ok(DS::new(
            self.tag,
            self.private.algorithm(),
            digest_type,
            digest.as_ref().to_vec(),
        ))
    }

    /// The RRSIG for a set of records in `zone`, of which `first` is one.
    pub fn sign(
        &self,
        zone: &Name,
        first: &Record,
        records: &[Record],
        validity: Validity,
    ) -> Result<Record> {
        self.sign_altered(zone, first, records, validity, |_| ())
    }

    /// As [`Self::sign`], with fields that `alter` has made wrong. The signature itself is right.
    pub fn sign_altered(
        &self,
        zone: &Name,
        first: &Record,
        records: &[Record],
        validity: Validity,
        alter: impl FnOnce(&mut SigInput),
    ) -> Result<Record> {
        let mut input = SigInput {
            type_covered: first.record_type(),
            algorithm: self.private.algorithm(),
            num_labels: first.name.num_labels(),
            original_ttl: first.ttl,
            // Signature times wrap around, by design.
            sig_inception: SerialNumber::new(validity.from as u32),
            sig_expiration: SerialNumber::new(validity.until as u32),
            key_tag: self.tag,
            signer_name: zone.clone(),
        };
        let right = TBS::from_input(&first.name, DNSClass::IN, &input, records.iter())?;
        alter(&mut input);
        // The signed data starts with these fields (RFC 4034, section 3.1.8.1).
        let mut signed = input.to_bytes()?;
        signed.extend(&right.as_ref()[signed.len()..]);
        let signature = self.private.sign(&TBS::from(&signed[..]))?;
        let data = RData::DNSSEC(DNSSECRData::RRSIG(RRSIG::from_sig(input, signature)));
        Ok(Record::from_rdata(first.name.clone(), first.ttl, data))
    }
}
